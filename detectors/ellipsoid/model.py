"""Defines an ellipsoid model as its file has it."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from edgewatch.detectors.core.base import MAX_VALUE
from edgewatch.detectors.core.settings import Model, require_between
from edgewatch.detectors.kernels import Matrix

LEAST_REACH = 1e-50
MOST_FACETS = 10_000  # In a whole model. Each costs a product for each series at every row.
STEEPEST = 1e12  # With more in a facet, the square of a distance could overflow.
_FLATTEST = 1e-9  # A correlation matrix with a smaller eigenvalue cannot be inverted reliably.


def _check_facets(facets: tuple[tuple[float, ...], ...], size: int) -> None:
    if len(facets) <= size or any(len(facet) != size for facet in facets):
        raise ValueError(f'"facets" must have more than {size} rows of {size} numbers')
    if not (np.abs(facets) <= STEEPEST).all():
        raise ValueError(f'"facets" must hold numbers from {-STEEPEST:g} to {STEEPEST:g}')


@dataclass(frozen=True, kw_only=True)
class Cluster:
    """A cluster is the ellipsoid around one regime of good running, or the polytope if it has facets."""

    centre: Annotated[tuple[float, ...], "The usual value of each series."]
    reach: Annotated[tuple[float, ...], "How far good running strays from it, either way, after smoothing."]
    correlation: Annotated[
        tuple[tuple[float, ...], ...] | None, "How the series move together. Leave out if they do not."
    ] = None
    facets: Annotated[
        tuple[tuple[float, ...], ...] | None,
        "A polytope's half-spaces. Inside, each line times the offsets in reaches sums to at most 1.",
    ] = None

    def __post_init__(self) -> None:
        size = len(self.centre)
        if not size or len(self.reach) != size:
            raise ValueError('"centre" and "reach" must each hold one number for each series')
        for centre, reach in zip(self.centre, self.reach, strict=True):
            require_between("centre", centre, -MAX_VALUE, MAX_VALUE)
            require_between("reach", reach, LEAST_REACH, 1e50)
        if self.facets is not None:
            _check_facets(self.facets, size)
        if self.correlation is None:
            return
        if [len(row) for row in self.correlation] != [size] * size:
            raise ValueError(f'"correlation" must have {size} rows of {size} numbers')
        matrix = np.array(self.correlation)
        if (matrix != matrix.T).any() or (matrix.diagonal() != 1).any() or np.abs(matrix).max() > 1:
            raise ValueError('"correlation" must be symmetric, from -1 to 1, with 1 on its diagonal')
        if np.linalg.eigvalsh(matrix)[0] < _FLATTEST:
            raise ValueError('"correlation" gives an ellipsoid with no inside. Move its entries towards 0')

    def shape(self) -> Matrix:
        """Return the paper's inverse of Σ, scaled so that the boundary lies at a distance of 1."""
        inverse = np.linalg.inv(self.correlation or np.eye(len(self.centre)))
        return np.asarray(inverse / np.outer(self.reach, self.reach), np.float64)

    def normals(self) -> Matrix:
        """Return the facets for offsets in the signals' units. An ellipsoid has none."""
        return np.array(self.facets or (), np.float64).reshape(-1, len(self.centre)) / self.reach


@dataclass(frozen=True, kw_only=True)
class EllipsoidModel(Model):
    """The regimes of good running, and the distance from them that is an alarm."""

    threshold: Annotated[float, "The distance from a regime that is an alarm, as a multiple of its reach."]
    smoothing: Annotated[int, "The time constant, in samples, of the mean that is judged."]
    cluster: Annotated[tuple[Cluster, ...], "One for each regime. Numbers are in the order of `series`."]

    def __post_init__(self) -> None:
        require_between("threshold", self.threshold, 1e-6, 1e12)
        require_between("smoothing", self.smoothing, 1, 100_000)
        if not self.cluster:
            raise ValueError("give at least one [[cluster]]")
        if (facets := sum(len(cluster.facets or ()) for cluster in self.cluster)) > MOST_FACETS:
            raise ValueError(f"a model may have {MOST_FACETS:,} facets in all, not {facets:,}")
        size = len(self.series or self.cluster[0].centre)
        for number, cluster in enumerate(self.cluster, 1):
            if len(cluster.centre) != size:
                raise ValueError(f'cluster {number}: "centre" must hold {size} numbers, one for each series')
