"""Stuck sensor: finds a series that always moves, but has now repeated one value far longer than it ever did.

    score = (run - 1) / max(repeats, 5 * longest), up to 2

Here `run` counts the equal samples so far, and `longest` is the longest earlier run. The detector ignores
a series that often rests, a signal of 0 and 1, and a rest at zero. It costs O(1) a point. It has no paper:
it is a run-length test whose limit is learned.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from edgewatch.detectors.core import format_2
from edgewatch.detectors.core.base import Flags, Scores
from edgewatch.detectors.core.measuring import Measuring
from edgewatch.detectors.core.records import FLOAT, RecordType, record
from edgewatch.detectors.core.settings import require_between
from edgewatch.detectors.kernels import Matrix, Records, Vector, kernel

_FEWEST_CHANGES = 100  # More makes it surer that the series always moves, and lengthens the warm-up.
_LONGER = 5.0  # Times the longest rest. More gives fewer false alarms, and later true ones.
_FADING = 1 - 1e-5  # Applied at each change. Less forgets a long rest sooner, and may alarm at the next.

_STATE = record(
    seen=FLOAT,
    changes=FLOAT,
    has_third_value=FLOAT,  # Whether the series has taken more than two values.
    last=FLOAT,
    before=FLOAT,  # The value before the last change.
    run=FLOAT,
    longest=FLOAT,
    changed_at=FLOAT,  # The time of the last change, or 0 if that is not known.
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    repeats: Annotated[int, "The fewest equal samples in a row that count as stuck."] = 60

    def __post_init__(self) -> None:
        require_between("repeats", self.repeats, 2, 1_000_000_000)


@kernel
def _score(
    times: Vector,
    values: Matrix,
    repeats: int,
    state: Annotated[Records, _STATE, 1],
    scores: Matrix,
    measured: Matrix,
) -> None:
    for column in range(values.shape[1]):
        s = state[column]
        # In variables, the state stays in registers for the whole block.
        seen, changes, has_third_value = s["seen"], s["changes"], bool(s["has_third_value"])
        last, before, changed_at = s["last"], s["before"], s["changed_at"]
        run, longest = s["run"], s["longest"]
        for row in range(values.shape[0]):
            x = values[row, column]
            if math.isnan(x):
                continue
            limit = max(repeats, _LONGER * longest)
            score = rest_s = 0.0
            if x != last or seen == 0:
                has_third_value = has_third_value or (changes >= 2 and x != before)
                # A rest that alarmed teaches only a part of the limit, so a longer one alarms again.
                rest = run if run < limit or changes < _FEWEST_CHANGES else limit / 4
                longest = max(longest * _FADING, rest)
                before, last, changed_at = last, x, times[row]
                run = 0.0
                changes += 1
            else:
                changed_at = changed_at if changed_at else times[row]
                rest_s = max(times[row] - changed_at, 0.0)
                if has_third_value and changes >= max(_FEWEST_CHANGES, (seen - run) / 3) and x != 0:
                    score = min(max(run, 0.0) / limit, 2.0)
            seen += 1
            run += 1
            scores[row, column], measured[row, column] = score, rest_s
        s["seen"], s["changes"], s["has_third_value"] = seen, changes, 1.0 if has_third_value else 0.0
        s["last"], s["before"], s["changed_at"] = last, before, changed_at
        s["run"], s["longest"] = run, longest


class Stuck(Measuring[Settings]):
    """Scores each series by the length of its current run of equal samples, and measures its time."""

    Settings = Settings
    features = ("stuck",)
    format_2 = format_2.STUCK

    def _prepare(self) -> RecordType:
        return _STATE

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        _score(times, values, self.settings.repeats, self.records, out.score, self._new_measures(out)[0])

    def unready(self) -> Flags:
        """A series is ready once it has changed often enough, or has shown that it seldom does."""
        changes, seen = self.fields["changes"], self.fields["seen"]
        return np.asarray((changes < _FEWEST_CHANGES) & (seen < 3 * _FEWEST_CHANGES))
