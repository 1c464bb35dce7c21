"""Wraps points in a convex polytope, given as half-spaces a·x ≤ 1. SciPy's Qhull finds the hulls.

The facets of a hull multiply with every dimension. So beyond three, the polytope is all that lies within the
hull of each pair of axes. That holds the true hull, and is somewhat larger.
"""

import itertools

import numpy as np

from edgewatch.detectors.core.spread import allow_for_drift, thicken
from edgewatch.detectors.kernels import Matrix

MOST_SERIES = 12  # These have 66 pairs.
_EXACT_SERIES = 3
_MOST_FACETS = 100  # For one hull. More follow a round body closer, and cost more a row.
# The hull of a few points is too small, so it also holds a ball of up to 3 standard deviations. That shrinks
# from this many points on, to 1 at three times as many. Fewer sharpen corners sooner, and alarm on noise.
_ENOUGH_POINTS = 1000


def enclose(offsets: Matrix, most_facets: int, *, may_drift: bool) -> Matrix:
    """Return facets that hold the offsets from a centre, with room for drift if that is asked for."""
    size = offsets.shape[1]
    covariance = thicken(offsets.T @ offsets / len(offsets))
    widened = allow_for_drift(offsets, covariance) if may_drift else covariance
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    # Along these axes the offsets have variance 1, and the allowance for drift is a plain stretch.
    growth, axes = np.linalg.eigh(whiten @ widened @ whiten.T) if may_drift else (np.ones(size), np.eye(size))
    turn = axes.T @ whiten
    white = offsets @ turn.T
    views = list(itertools.combinations(range(size), size if size <= _EXACT_SERIES else 2))
    least_radius = float(np.clip(3 * _ENOUGH_POINTS / len(offsets), 1, 3))
    facets = []
    for view in views:
        normals = hull(white[:, view], least_radius, min(_MOST_FACETS, most_facets // len(views)))
        facets.append(normals @ (turn / np.sqrt(growth)[:, None])[list(view)])
    return np.vstack(facets)


def hull(points: Matrix, least_radius: float, most_facets: int) -> Matrix:
    """Return the facets of the hull of the points and of a rough ball of `least_radius`.

    If those are too many, they are the facets of fewer corners, pushed out until they hold every point.
    """
    from scipy.spatial import ConvexHull

    size = points.shape[1]
    # These are the corners of a segment, an octagon, or a body of 24 faces.
    signs = np.array(list(itertools.product((-1, 1), repeat=size))) / np.sqrt(size)
    ball = least_radius * np.vstack([np.eye(size), -np.eye(size), signs])
    points = np.vstack([ball, points])
    if size == 1:
        return np.array([[1 / points.max()], [1 / points.min()]], np.float64)
    # Most of a long recording lies in a ball within the hull of a sample, and need not trouble Qhull.
    inner = -ConvexHull(np.vstack([ball, points[:: len(points) // 2000 + 1]])).equations[:, -1].max()
    points = np.vstack([ball, points[np.einsum("ij,ij->i", points, points) >= 0.99 * inner**2]])
    corners = kept = points[ConvexHull(points).vertices]
    while len(equations := ConvexHull(np.vstack([ball, kept])).equations) > most_facets:
        if not len(kept):
            raise ValueError("the polytopes would need too many facets. Give fewer --clusters or --columns")
        kept = kept[1::2]
    normals = equations[:, :-1]
    return np.asarray(normals / (corners @ normals.T).max(axis=0)[:, None], np.float64)
