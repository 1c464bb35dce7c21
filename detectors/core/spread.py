"""Describes by a covariance matrix how several series stray together, and measures distances in it."""

import math

import numpy as np

from edgewatch.detectors.kernels import Matrix, Vector, helper

# A direction with this many independent samples has its variance doubled, and one with fewer far more.
# More forgives more drift, and misses more slow faults. It was chosen on SKAB.
_ENOUGH_SAMPLES = 50


@helper
def mahalanobis(offset: Vector, shape: Vector) -> tuple[float, int, float]:
    """Return the squared distance, the series that adds most, and its distance from what the rest imply.

    `shape` is the inverse of the covariance matrix, row after row.
    """
    size, total, largest, lead, surprise = len(offset), 0.0, 0.0, 0, 0.0
    for i in range(size):
        pull = 0.0
        for j in range(size):
            pull += shape[i * size + j] * offset[j]
        total += pull * offset[i]
        residual = pull / shape[i * size + i]
        if pull * residual > largest:
            largest, lead, surprise = pull * residual, i, residual
    return max(total, 0.0), lead, surprise


def thicken(covariance: Matrix) -> Matrix:
    """Add a little to the diagonal, as constant and collinear series would leave the ellipsoid flat."""
    return covariance + np.diag(1e-4 * covariance.diagonal() + 1e-6)


def allow_for_drift(offsets: Matrix, covariance: Matrix) -> Matrix:
    """Widen the directions that move so slowly that the recording has seen little of their range.

    They are those of slow feature analysis, not the series' own axes, so series that drift together
    are still held to each other.
    """
    root = np.linalg.cholesky(covariance)
    white = offsets @ np.linalg.inv(root).T
    steps = np.diff(white, axis=0)
    directions = np.linalg.eigh(steps.T @ steps)[1]
    independent = np.array([_independent_samples(white @ direction) for direction in directions.T])
    axes = root @ directions
    return np.asarray((axes * (1 + (_ENOUGH_SAMPLES / independent) ** 2)) @ axes.T, np.float64)


def drift_factor(series: Vector) -> float:
    """Return how much `allow_for_drift` would widen one series of mean 0 and variance 1."""
    return math.hypot(1, _ENOUGH_SAMPLES / _independent_samples(series))


def _independent_samples(series: Vector) -> float:
    """Return the length of a series of variance 1, over its autocorrelation summed up to the first zero."""
    count = len(series)
    correlation = np.fft.irfft(np.abs(np.fft.rfft(series, 2 * count)) ** 2)[:count] / count
    leading = correlation[np.logical_and.accumulate(correlation > 0)]
    return count / max(2 * float(leading.sum()) - 1, 1.0)
