"""Path model: keeps each good cycle as a few straight segments. What lies between the paths is good too.

    score = Σ (distance from the box around each path's closest point)² / threshold

The sum is over the last `window` kept points. The model is tighter than a box model, and slower: it costs
O(paths x segments x features) a kept point.

It follows Mahoney and Chan, "Trajectory Boundary Modeling of Time Series for Anomaly Detection" (2005),
whose figures are cited.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from edgewatch.detectors.core.settings import require_between
from edgewatch.detectors.kernels import Matrix, Vector
from edgewatch.detectors.trajectory import pieces, scoring, training
from edgewatch.detectors.trajectory.model import TrajectoryModel
from edgewatch.detectors.trajectory.oddness import thinned
from edgewatch.detectors.trajectory.selection import spread
from edgewatch.detectors.trajectory.simplify import simplify

# The least threshold, as a mean squared distance. Less is keener after training on cycles that are much
# alike, and alarms on more good ones. It was chosen on the valve traces in docs/methods/results.md.
_FLOOR = 0.001
_MOST_PATHS = 12  # More cover more of the good variation, and each costs time at every point.


@dataclass(frozen=True, kw_only=True)
class Polyline:
    vertices: Annotated[
        tuple[tuple[float, ...], ...], "A number for each feature. Segment n joins vertices n and n + 1."
    ]


@dataclass(frozen=True, kw_only=True)
class PathModel(TrajectoryModel):
    """The paths that good cycles took."""

    path: Annotated[tuple[Polyline, ...], "One for each good cycle."]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.path:
            raise ValueError("give at least one [[path]]")
        for number, path in enumerate(self.path, 1):
            if len(path.vertices) < 2 or any(len(vertex) != len(self.feature) for vertex in path.vertices):
                raise ValueError(f"path {number}: give two or more vertices of {len(self.feature)} numbers")


@dataclass(frozen=True, kw_only=True)
class Settings(scoring.Settings):
    model: Annotated[PathModel, "The file that `edgewatch train path` wrote."]


@dataclass(frozen=True, kw_only=True)
class PathTraining(training.Training):
    vertices: Annotated[int, "How many vertices each path has (k)."] = 25
    fitting: Annotated[bool, "Shift the neighbours of a removed vertex; off is plain vertex removal."] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("vertices", self.vertices, 2, 10_000)


def _project(point: Vector, start: Vector, end: Vector, nearest: Vector) -> float:
    """Set `nearest` to the segment's closest point, and return the squared distance to it."""
    along, extent, distance = 0.0, 1e-300, 0.0
    for axis in range(len(point)):
        along += (point[axis] - start[axis]) * (end[axis] - start[axis])
        extent += (end[axis] - start[axis]) ** 2
    share = min(max(along, 0.0), extent) / extent
    for axis in range(len(point)):
        nearest[axis] = start[axis] + share * (end[axis] - start[axis])
        distance += (point[axis] - nearest[axis]) ** 2
    return distance


def fit_path(points: Matrix, count: int, fitting: bool) -> Matrix:
    """Remove each vertex B of least |AC| |BB'|^2, and shift A and C a quarter of the way to it (fig. 6)."""
    path, foot = points.copy(), np.zeros(points.shape[1])

    def cost(a: int, b: int, c: int) -> float:
        return math.dist(path[a], path[c]) * _project(path[b], path[a], path[c], foot)

    def remove(a: int, b: int, c: int) -> None:
        if fitting:
            _project(path[b], path[a], path[c], foot)
            path[[a, c]] += (path[b] - foot) / 4

    kept = simplify(len(path), count, cost, remove)
    return path[kept]


class Path(scoring.Trajectory[Settings]):
    """Scores each series by its distance from a `PathModel`."""

    Settings = Settings
    Training = PathTraining
    Model = PathModel

    def _chains(self, scale: Vector) -> list[Matrix]:
        return [pieces.segments(np.array(path.vertices) / scale) for path in self.settings.model.path]

    @classmethod
    def train(cls, recordings: Sequence[Matrix], options: PathTraining) -> PathModel:
        return cls.study(recordings, options).model

    @classmethod
    def study(cls, recordings: Sequence[Matrix], options: PathTraining) -> training.Study[PathModel]:
        """Simplify each cycle once, though the cross-validation puts it in several models."""
        fitted: dict[bytes, Matrix] = {}

        def simplified(path: Matrix) -> Matrix:
            if (key := path.tobytes()) not in fitted:
                fitted[key] = fit_path(thinned(path), options.vertices, options.fitting)
            return fitted[key]

        def fit(paths: list[Matrix], scale: Vector, common: dict[str, Any]) -> PathModel:
            lines = [simplified(path) for path in spread(paths, _MOST_PATHS)]
            vertices = [tuple(training.in_signal_units(vertex, scale) for vertex in line) for line in lines]
            return PathModel(path=tuple(Polyline(vertices=line) for line in vertices), **common)

        return training.study(recordings, options, fit, cls, _FLOOR)
