"""Box model: a chain of boxes that holds every good cycle.

Finds a cycle of the wrong shape, even when its values stay in range. Blind to how long the signal rests
in one box. O(boxes x features) a kept point, however many traces it was trained on.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from detectors.base import Scores
from detectors.kernels import Codes, Indices, Matrix, Vector, helper, kernel
from detectors.settings import require_between
from detectors.trajectory import scoring, training
from detectors.trajectory.model import TrajectoryModel
from detectors.trajectory.scoring import CAUSE, TOTAL, accumulate, candidate, next_point, positions_at, trials
from detectors.trajectory.simplify import simplify

_FLOOR = 0.00035


@dataclass(frozen=True, kw_only=True)
class BoxModel(TrajectoryModel):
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
    """Fig. 7: remove the box that adds least volume, growing its neighbours to hold its centre."""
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


def expand(low: Matrix, high: Matrix, path: Matrix) -> None:
    """Fig. 8: label every point with its nearest box first, so that no box creeps along the path."""
    nearest = [((point - np.clip(point, low, high)) ** 2).sum(axis=1).argmin() for point in path]
    np.minimum.at(low, nearest, path)
    np.maximum.at(high, nearest, path)


@helper
def _distance(point: Vector, low: Vector, high: Vector) -> tuple[float, int]:
    """The squared distance to a box, and the axis that adds most to it."""
    total, largest, lead = 0.0, 0.0, 0
    for axis in range(len(point)):
        gap = max(low[axis] - point[axis], point[axis] - high[axis], 0.0)
        total += gap * gap
        if gap > largest:
            largest, lead = gap, axis
    return total, lead


@kernel
def _score(
    steps: Indices,
    filters_at: int,
    every: int,
    scale: Vector,
    window: int,
    candidates: int,
    threshold: float,
    low: Matrix,
    high: Matrix,
    values: Matrix,
    state: Matrix,
    scores: Matrix,
    cause: Codes,
) -> None:
    point, boxes, position = np.zeros(len(scale)), len(low), positions_at(window)
    for column in range(values.shape[1]):
        s = state[column]
        for row in range(values.shape[0]):
            if math.isnan(values[row, column]):
                continue
            if next_point(s, values[row, column], steps, filters_at, every, scale, point):
                current, count = int(s[position]), trials(s, candidates, boxes, threshold)
                least, why = math.inf, 0
                for trial in range(count):
                    box = candidate(s, current, trial, count, boxes)
                    distance, axis = _distance(point, low[box], high[box])
                    if distance < least:
                        least, why, s[position] = distance, box * len(point) + axis, box
                accumulate(s, window, least, why)
            scores[row, column], cause[row, column] = s[TOTAL] / threshold, int(s[CAUSE])


class Box(scoring.Trajectory[Settings]):
    Settings = Settings
    Training = BoxTraining
    Model = BoxModel

    def _prepare(self) -> int:
        width, model = self._lay_out(paths=1), self.settings.model
        sides = np.array([[box[feature.name] for feature in model.feature] for box in model.box])
        self._sides = sides[..., 0] / self._scale, sides[..., 1] / self._scale
        return width

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        _score(*self._common, *self._sides, values, self.state, out.score, out.cause)

    @classmethod
    def train(cls, recordings: Sequence[Matrix], options: BoxTraining) -> BoxModel:
        """The first recording gives the chain of boxes; all of them, in order, expand it."""

        def fit(paths: list[Matrix], scale: Vector, common: dict[str, Any]) -> BoxModel:
            low, high = mbr3(paths[0], options.boxes)
            for path in paths:
                expand(low, high, path)
            names = [feature.name for feature in common["feature"]]
            boxes = []
            for corners in zip(low, high, strict=True):
                sides = zip(*(training.in_signal_units(corner, scale) for corner in corners), strict=True)
                boxes.append(dict(zip(names, sides, strict=True)))
            return BoxModel(box=tuple(boxes), **common)

        return training.train(recordings, options, fit, cls, _FLOOR)
