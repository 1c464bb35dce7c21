"""Learns an ellipsoid model, and its threshold, from good running alone."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from edgewatch.detectors.core.base import Detector
from edgewatch.detectors.core.points import good_points, origin_and_scale
from edgewatch.detectors.core.settings import require_between
from edgewatch.detectors.core.spread import allow_for_drift, thicken
from edgewatch.detectors.ellipsoid import polytope
from edgewatch.detectors.ellipsoid.model import LEAST_REACH, MOST_FACETS, STEEPEST, Cluster, EllipsoidModel
from edgewatch.detectors.ellipsoid.regimes import cut_if_bent, find_regimes
from edgewatch.detectors.kernels import Indices, Matrix, Vector, kernel

# The threshold is this many times the worst distance in training. More gives fewer false alarms, and misses
# more. It was chosen on SKAB.
_MARGIN = 2.0
_LEAST_RADIUS = 3.0  # In standard deviations. Less fits a short recording tighter, and alarms on its noise.


@dataclass(frozen=True, kw_only=True)
class Training:
    clusters: Annotated[
        int | None, "How many regimes the model has (k). Default: as many as stand apart, up to 8."
    ] = None
    shape: Annotated[
        Literal["ellipsoid", "sphere", "polytope"],
        "A sphere ignores how the series move together. Polytopes follow corners and bends.",
    ] = "ellipsoid"
    smoothing: Annotated[int, "The time constant, in samples, of the mean that is judged."] = 5

    def __post_init__(self) -> None:
        if self.clusters is not None:
            require_between("clusters", self.clusters, 1, 100)
        require_between("smoothing", self.smoothing, 1, 100_000)


def train(recordings: Sequence[Matrix], options: Training, detector: type[Detector[Any]]) -> EllipsoidModel:
    """Sort the rows into regimes, enclose each, and set the threshold from the worst row."""
    points = good_points(recordings)
    is_polytope = options.shape == "polytope"
    if is_polytope and points.shape[1] > polytope.MOST_SERIES:
        raise ValueError(
            f"a polytope takes up to {polytope.MOST_SERIES} columns, not {points.shape[1]}. "
            "Choose some with --columns, or use --shape ellipsoid"
        )
    origin, scale = origin_and_scale(points)
    standard = (points - origin) / scale
    labels, smoothing = find_regimes(standard, options.clusters), options.smoothing
    pieces = cut_if_bent(standard, labels) if is_polytope and not options.clusters else None
    if pieces is not None:
        # The mean restarts at each change of piece, and a point in a hole would keep changing.
        labels, smoothing = pieces, 1
    centres = np.array([standard[labels == k].mean(axis=0) for k in range(labels.max() + 1)])
    offsets = np.ascontiguousarray(standard - centres[labels])
    _smooth(offsets, labels, smoothing)
    clusters = []
    for k, centre in enumerate(centres):
        inside = offsets[labels == k]
        cluster = _in_signal_units(origin + centre * scale, _enclose(inside, options.shape), scale)
        if is_polytope:
            # A piece ends where the next begins, so it has no room to drift.
            facets = polytope.enclose(inside, MOST_FACETS // len(centres), may_drift=pieces is None)
            cluster = _with_facets(cluster, facets / scale)
        clusters.append(cluster)
    # The detector picks a regime by its shape, and so may see a point further out than k-means did.
    # A huge threshold keeps the scores of this trial below their cap.
    model = EllipsoidModel(threshold=1e6, smoothing=smoothing, cluster=tuple(clusters))
    scores = detector(detector.Settings(model=model)).score(np.zeros(len(points)), points).score
    worst = max(float(scores.max()) * model.threshold, 1.0)
    return dataclasses.replace(model, threshold=float(f"{_MARGIN * worst:.3g}"))


@kernel
def _smooth(offsets: Matrix, labels: Indices, smoothing: int) -> None:
    """Smooth in place as the detector does, starting from 0 again at each change of regime."""
    for row in range(len(offsets)):
        for k in range(offsets.shape[1]):
            before = offsets[row - 1, k] if row and labels[row] == labels[row - 1] else 0.0
            offsets[row, k] = before + (offsets[row, k] - before) / smoothing


def _enclose(offsets: Matrix, shape: str) -> Matrix:
    """Return the matrix Σ of a body that holds every offset within a distance of 1."""
    covariance = thicken(offsets.T @ offsets / len(offsets))
    if shape == "sphere":
        covariance = np.eye(len(covariance)) * covariance.diagonal().mean()
    else:
        covariance = thicken(allow_for_drift(offsets, covariance))
    squares = ((offsets @ np.linalg.inv(covariance)) * offsets).sum(axis=1)
    return covariance * max(float(squares.max()), _LEAST_RADIUS**2)


def _in_signal_units(centre: Vector, body: Matrix, scale: Vector) -> Cluster:
    """Return a cluster as a model file has it, with no more digits than matter."""
    extent = np.sqrt(body.diagonal())
    reach = np.maximum(extent * scale, LEAST_REACH)
    decimals = 4 - np.floor(np.log10(reach)).astype(int)
    upper = np.triu(body / np.outer(extent, extent), 1).round(6)
    correlation = upper + upper.T + np.eye(len(upper))
    return Cluster(
        centre=tuple(round(float(x), int(digits)) for x, digits in zip(centre, decimals, strict=True)),
        reach=tuple(float(f"{size:.5g}") for size in reach),
        correlation=tuple(map(tuple, correlation.tolist())) if upper.any() else None,
    )


def _with_facets(cluster: Cluster, normals: Matrix) -> Cluster:
    """Return the cluster as a polytope, whose normals are given for offsets in the signals' units."""
    rows = np.clip(normals * cluster.reach, -STEEPEST, STEEPEST).tolist()
    return dataclasses.replace(cluster, facets=tuple(tuple(float(f"{x:.6g}") for x in row) for row in rows))
