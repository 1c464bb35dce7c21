"""What box and path detectors share: making points, the sequential constraint, and summing distances."""

import math
from dataclasses import dataclass
from typing import Annotated, TypeVar

import numpy as np

from detectors.base import Cause, Detector
from detectors.filters import run_filters, settling_samples
from detectors.kernels import Indices, Vector, helper
from detectors.settings import require_positive
from detectors.trajectory.model import TrajectoryModel

# The state starts with these. Then come the recent distances, their causes, the position along each
# path, and last the filters.
_SEEN, _KEPT, _RANDOM, TOTAL, CAUSE, _RING = range(6)

_LOST = 0.25  # From this score up, the place in the cycle is searched for afresh.


@dataclass(frozen=True, kw_only=True)
class Settings:
    model: TrajectoryModel
    threshold: Annotated[float | None, "Replaces the model's threshold."] = None
    candidates: Annotated[
        int | None,
        "The sequential constraint R: how many boxes or segments a point is tested against, from the "
        "current one, the next, the previous, the second next, and then random ones. Default: all.",
    ] = None

    def __post_init__(self) -> None:
        if self.threshold is not None:
            require_positive("threshold", self.threshold)
        if self.candidates is not None and self.candidates < 2:
            raise ValueError('"candidates" must be 2 or more')


@helper
def positions_at(window: int) -> int:
    return _RING + 2 * window


@helper
def next_point(
    s: Vector, x: float, steps: Indices, at: int, every: int, scale: Vector, point: Vector
) -> bool:
    """Filter a sample. If it is kept, `point` becomes its place in the unit cube."""
    run_filters(steps, s[at:], x, point)
    s[_SEEN] += 1
    # A stream that starts within a cycle leaves a transient in the filters, which is no fault.
    if int(s[_SEEN]) % every or (s[_KEPT] == 0 and s[_SEEN] <= settling_samples(steps)):
        return False
    for axis in range(len(point)):
        if math.isnan(point[axis]):
            return False
        point[axis] /= scale[axis]
    return True


@helper
def trials(s: Vector, candidates: int, pieces: int, threshold: float) -> int:
    """How many pieces to test. All, at the start and whenever the place in the cycle is lost."""
    return pieces if s[TOTAL] >= _LOST * threshold or s[_KEPT] == 0 else min(candidates + 1, pieces)


@helper
def candidate(s: Vector, current: int, trial: int, count: int, pieces: int) -> int:
    """The piece to test in one of `count` trials."""
    if count == pieces:
        return (current + trial) % pieces
    if trial == count - 1:
        return 0  # A new cycle may begin at any time.
    if trial < 4:
        return (current + (0, 1, -1, 2)[trial]) % pieces
    s[_RANDOM] = (int(s[_RANDOM]) % 2**31 * 1103515245 + 12345) % 2**31
    return int(s[_RANDOM]) // 2**16 % pieces


@helper
def accumulate(s: Vector, window: int, distance: float, cause: int) -> None:
    """Sum the last `window` distances, and keep the cause of the largest."""
    slot = _RING + int(s[_KEPT]) % window
    s[slot], s[slot + window] = distance, cause
    s[_KEPT] += 1
    total, worst = 0.0, slot
    for k in range(_RING, _RING + window):
        total += s[k]
        if s[k] > s[worst]:
            worst = k
    s[TOTAL], s[CAUSE] = total, s[worst + window]


S = TypeVar("S", bound=Settings)


class Trajectory(Detector[S]):
    learns = False  # After a gap, the place in the cycle must be found afresh.

    def _lay_out(self, paths: int) -> int:
        """Prepare the arguments that both kernels start with, and return the width of the state."""
        model = self.settings.model
        program = model.program()
        self.calm = model.cycle
        self._scale = np.array([feature.scale for feature in model.feature])
        filters_at = positions_at(model.window) + paths
        self._common = (
            program.steps,
            filters_at,
            model.subsample,
            self._scale,
            model.window,
            self.settings.candidates or 2**31,
            self.settings.threshold or model.threshold,
        )
        return filters_at + program.width

    def explain(self, cause: int) -> Cause:
        features = self.settings.model.feature
        piece, axis = divmod(cause, len(features))
        return Cause(feature=features[axis].name, segment=piece + 1)
