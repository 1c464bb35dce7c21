"""Box model: measures how far a signal lies from a chain of boxes that holds every good cycle.

    score = Σ (distance from the nearest box)² / threshold, summed over the last `window` kept points

It finds a cycle of the wrong shape, even when its values stay in range. It is blind to how long the signal
rests in one box. It costs O(boxes x features) a kept point, however many traces it was trained on.

It follows Mahoney and Chan, "Trajectory Boundary Modeling of Time Series for Anomaly Detection" (2005),
whose figures are cited.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from edgewatch.detectors.core.settings import require_between
from edgewatch.detectors.kernels import Indices, Matrix, Vector, as_floats, kernel
from edgewatch.detectors.trajectory import pieces, scoring, training
from edgewatch.detectors.trajectory.model import TrajectoryModel
from edgewatch.detectors.trajectory.oddness import thinned
from edgewatch.detectors.trajectory.simplify import simplify

# The least threshold, as a mean squared distance. Less is keener after training on cycles that are much
# alike, and alarms on more good ones. It was chosen on the valve traces in docs/methods/results.md.
_FLOOR = 0.00035


@dataclass(frozen=True, kw_only=True)
class BoxModel(TrajectoryModel):
    """The boxes that good cycles pass through."""

    box: Annotated[
        tuple[dict[str, tuple[float, ...]], ...], "In the order of the cycle: [low, high] for each feature."
    ]

    def __post_init__(self) -> None:
        super().__post_init__()
        names = [feature.name for feature in self.feature]
        if not self.box:
            raise ValueError("give at least one [[box]]")
        for number, box in enumerate(self.box, 1):
            if sorted(box) != sorted(names):
                raise ValueError(f"box {number}: give exactly the keys {', '.join(names)}")
            for name, side in box.items():
                if len(side) != 2 or side[0] > side[1]:
                    raise ValueError(f'box {number}: "{name}" must be [low, high], with the lower first')


@dataclass(frozen=True, kw_only=True)
class Settings(scoring.Settings):
    model: Annotated[BoxModel, "The file that `edgewatch train box` wrote."]


@dataclass(frozen=True, kw_only=True)
class BoxTraining(training.Training):
    boxes: Annotated[int, "How many boxes the model has (k)."] = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("boxes", self.boxes, 2, 10_000)


def mbr3(path: Matrix, count: int) -> tuple[Matrix, Matrix]:
    """Remove the boxes that add least volume, growing their neighbours to hold their centres (fig. 7)."""
    low, high = np.minimum(path[:-1], path[1:]), np.maximum(path[:-1], path[1:])

    def cost(*three: int) -> float:
        ends, centre = list(three[::2]), (low[three[1]] + high[three[1]]) / 2
        grown = np.maximum(high[ends], centre) - np.minimum(low[ends], centre)
        return float(grown.prod(axis=1).sum() - (high[list(three)] - low[list(three)]).prod(axis=1).sum())

    def remove(*three: int) -> None:
        ends, centre = list(three[::2]), (low[three[1]] + high[three[1]]) / 2
        low[ends], high[ends] = np.minimum(low[ends], centre), np.maximum(high[ends], centre)

    kept = simplify(len(low), count, cost, remove)
    return low[kept], high[kept]


@kernel
def _expand(sides: Matrix, points: Matrix, ends: Indices) -> None:
    """Grow a table of boxes to hold each path in turn. The paths' points are stacked, up to these ends."""
    axes, first = points.shape[1], 0
    work, nearest = np.empty((2, sides.shape[1])), np.empty(len(points), np.int64)
    for end in ends:
        for row in range(first, end):
            pieces.measure(sides, 0, sides.shape[1], points[row], work)
            nearest[row] = 0
            for box in range(sides.shape[1]):
                if work[pieces.DISTANCES, box] < work[pieces.DISTANCES, nearest[row]]:
                    nearest[row] = box
        for row in range(first, end):
            for axis in range(axes):
                box, x = nearest[row], points[row, axis]
                sides[axis, box] = min(sides[axis, box], x)
                sides[axes + axis, box] = max(sides[axes + axis, box], x)
        first = end


def expand(low: Matrix, high: Matrix, *paths: Matrix) -> None:
    """Grow the boxes to hold each path (fig. 8). Points pick their boxes first, so none creeps along it."""
    sides = as_floats(pieces.boxes(low, high))
    _expand(sides, as_floats(np.vstack(paths)), np.cumsum([len(path) for path in paths], dtype=np.int64))
    low[:], high[:] = np.split(sides.T, 2, axis=1)


class Box(scoring.Trajectory[Settings]):
    """Scores each series by its distance from a `BoxModel`."""

    Settings = Settings
    Training = BoxTraining
    Model = BoxModel

    def _chains(self, scale: Vector) -> list[Matrix]:
        model = self.settings.model
        sides = np.array([[box[feature.name] for feature in model.feature] for box in model.box])
        return [pieces.boxes(sides[..., 0] / scale, sides[..., 1] / scale)]

    @classmethod
    def train(cls, recordings: Sequence[Matrix], options: BoxTraining) -> BoxModel:
        return cls.study(recordings, options).model

    @classmethod
    def study(cls, recordings: Sequence[Matrix], options: BoxTraining) -> training.Study[BoxModel]:
        """Make the chain of boxes from the first cycle, and expand it with all of them in order."""
        chains: dict[bytes, tuple[Matrix, Matrix]] = {}  # Most of the cross-validation has the same first.

        def fit(paths: list[Matrix], scale: Vector, common: dict[str, Any]) -> BoxModel:
            if (key := paths[0].tobytes()) not in chains:
                chains[key] = mbr3(thinned(paths[0]), options.boxes)
            low, high = (corners.copy() for corners in chains[key])
            expand(low, high, *paths)
            names = [feature.name for feature in common["feature"]]
            boxes = []
            for corners in zip(low, high, strict=True):
                sides = zip(*(training.in_signal_units(corner, scale) for corner in corners), strict=True)
                boxes.append(dict(zip(names, sides, strict=True)))
            return BoxModel(box=tuple(boxes), **common)

        return training.study(recordings, options, fit, cls, _FLOOR)
