"""Sorts points into regimes by k-means, and chooses k. Points are in standard deviations of each series."""

import itertools

import numpy as np

from edgewatch.detectors.core.points import resolution
from edgewatch.detectors.kernels import Indices, Matrix, Vector

_MOST_REGIMES = 8  # More fit a more varied machine, and make training and scoring slower.
_MOST_POINTS = 4000  # k-means sees a sample of this size. More finds rarer regimes, and takes longer.
_STARTS, _ROUNDS = 5, 50  # More of either escapes a poor clustering more often, and takes longer.
_POINTS_PER_SERIES = 5  # A regime needs this many. Fewer admit briefer regimes, with less certain shapes.
# Two regimes must lie this many standard deviations apart. Less separates closer ones, but the halves of one
# cloud are about 3 apart. This and the price were chosen on SKAB.
_APART = 6.0
# A further regime must add this to the mean log-likelihood. Less admits more, and cutting one cloud in two
# adds about 0.
_PRICE = 0.2
_PIECES = (
    4,
    8,
    16,
)  # A bent region is cut into so many pieces. More fit closer, and cost more a row.
_ROWS_PER_PIECE = 30  # With fewer, a piece's hull says little about the next good point.
# The pieces must add this much for each series to the mean log-likelihood. Cutting up a square or a triangle
# adds about 0.1, and a thin ring or curve 0.5 or more.
_BENT = 0.25


def find_regimes(points: Matrix, count: int | None) -> Indices:
    """Return the regime of each point, from 0 and with none empty. The same points give the same answer."""
    random = np.random.default_rng(0)
    sample = random.permutation(points)[:_MOST_POINTS]
    grain = _grain(points)
    counts = [count] if count else range(1, _MOST_REGIMES + 1)
    trials = [_k_means(sample, k, random) for k in counts for _ in range(_STARTS)]
    apart = 0.0 if count else _APART
    best = max(trials, key=lambda centres: _merit(sample, _nearest(sample, centres), grain, apart))
    return np.unique(_nearest(points, best), return_inverse=True)[1].astype(np.int64)


def cut_if_bent(points: Matrix, regimes: Indices) -> Indices | None:
    """Return the piece of each point, if convex pieces fit far closer than the regimes do, as on a curve."""
    random = np.random.default_rng(0)
    rows = random.permutation(len(points))[:_MOST_POINTS]
    sample, grain = points[rows], _grain(points)
    best, least = None, _merit(sample, regimes[rows], grain, 0, price=0) + _BENT * points.shape[1]
    for count in (count for count in _PIECES if count * _ROWS_PER_PIECE <= len(sample)):
        for _ in range(_STARTS):
            centres = _k_means(sample, count, random)
            if (merit := _merit(sample, _nearest(sample, centres), grain, 0, price=0)) > least:
                best, least = centres, merit
    return (
        None if best is None else np.unique(_nearest(points, best), return_inverse=True)[1].astype(np.int64)
    )


def _grain(points: Matrix) -> Vector:
    """Return each series' variance within one step of a coarse sensor, which must not pass for a regime."""
    return np.array([resolution(column) ** 2 / 12 + 1e-6 for column in points.T], np.float64)


def _nearest(points: Matrix, centres: Matrix) -> Indices:
    return np.asarray(((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1), np.int64)


def _k_means(points: Matrix, count: int, random: np.random.Generator) -> Matrix:
    """Run Lloyd's algorithm from a k-means++ start. There may be fewer centres than were asked for."""
    centres = points[[random.integers(len(points))]]
    gaps = ((points - centres[0]) ** 2).sum(axis=1)
    while len(centres) < count and gaps.any():
        centres = np.vstack([centres, random.choice(points, p=gaps / gaps.sum())])
        gaps = np.minimum(gaps, ((points - centres[-1]) ** 2).sum(axis=1))
    for _ in range(_ROUNDS):
        labels, before = _nearest(points, centres), centres
        centres = np.array([points[labels == k].mean(axis=0) for k in np.unique(labels)])
        if np.array_equal(centres, before):
            break
    return centres


def _merit(points: Matrix, labels: Indices, grain: Vector, apart: float, price: float = _PRICE) -> float:
    """Return the mean log-likelihood of a Gaussian for each regime, less a price, if they stand apart."""
    total, fits = 0.0, []
    for label in np.unique(labels):
        inside = points[labels == label]
        if len(inside) < min(_POINTS_PER_SERIES * (points.shape[1] + 1), len(points)):
            return -np.inf
        share, centre = len(inside) / len(points), inside.mean(axis=0)
        covariance = (inside - centre).T @ (inside - centre) / len(inside) + np.diag(grain)
        total += share * (np.log(share) - np.linalg.slogdet(covariance)[1] / 2) - price
        fits.append((centre, covariance))
    for (a, around_a), (b, around_b) in itertools.combinations(fits, 2):
        if (a - b) @ np.linalg.solve((around_a + around_b) / 2, a - b) < apart**2:
            return -np.inf
    return total
