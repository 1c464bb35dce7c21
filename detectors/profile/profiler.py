"""The profiler follows every series, cleans its samples, and says at which row a profile has changed.

A profile is reviewed at fixed counts of samples, so a replay changes kinds at the very rows at which the
live run did. It costs O(1) a point, and a search for a period each time that the age doubles.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from edgewatch.detectors.core.running import ring_index
from edgewatch.detectors.core.state import Stateful
from edgewatch.detectors.core.tiles import LANES, copy_tile, next_run, pays_to_tile, tile_for
from edgewatch.detectors.kernels import Matrix, Record, Records, Vector, helper, kernel
from edgewatch.detectors.profile import cycling, period
from edgewatch.detectors.profile.kinds import (
    CYCLE,
    DUTY,
    KINDS,
    PROFILE,
    UNKNOWN,
    has_rests,
    is_known,
    kind_of,
)
from edgewatch.detectors.profile.sampling import (
    NEW_SAMPLES,
    admit,
    caution_of,
    conclude,
    note_sample,
    note_steps,
)

_REVIEW_SAMPLES = 16
_FAST_S = 0.02

_Out = tuple[Matrix, Matrix, Matrix, Matrix]  # The parts of `Readings`.


class Verdict(NamedTuple):
    """What the values of one series have shown. `kinds.PROFILE` describes the flags."""

    kind: str
    period_s: float
    rests: bool
    coarse: bool
    fast_and_new: bool
    constant: bool


class Readings(NamedTuple):
    """What the profiler makes of a block. Each is rows by series."""

    values: Matrix
    """The samples, with NaN in place of a lone error code."""
    rates: Matrix
    """The rise an hour, which means something for a counter."""
    intervals_s: Matrix
    """The usual time between the series' samples."""
    cautions: Matrix
    """A new record of the series means less by this factor: after a gap, or while it is young and wanders."""

    @classmethod
    def blank(cls, rows: int, series: int) -> "Readings":
        return cls(*np.empty((len(cls._fields), rows, series)))


@helper
def _review(s: Record) -> bool:
    """Bring the verdicts up to date, and return whether any has changed."""
    kind = s["given"] if s["given"] != UNKNOWN else kind_of(s)
    known = is_known(s)
    rests = known and has_rests(s)
    coarse = 0 < s["period"]["samples"] <= 50 and s["period"]["samples"] * s["pace"]["interval_s"] > 20 * 3600
    steady = s["changes"] < (0.02 if s["steady_value"] else 0.005) and s["last"] != 0
    first = s["pace"]["seen"] == _REVIEW_SAMPLES  # From now on it counts among the node's series.
    changed = first or kind != s["kind"] or rests != s["rests"] or coarse != s["coarse"]
    fast_and_new = s["pace"]["interval_s"] < _FAST_S and s["pace"]["seen"] < NEW_SAMPLES
    changed, s["fast_and_new"] = changed or fast_and_new != s["fast_and_new"], fast_and_new
    if steady != (s["steady_value"] != 0):
        s["steady_value"], changed = abs(s["last"]) if steady else 0.0, True
    s["kind"], s["rests"], s["coarse"] = kind, rests, coarse
    return bool(changed)


@helper
def _take_singly(
    records: Records, first: int, times: Vector, samples: Matrix, out: _Out, work: Vector
) -> None:
    """Take the series from column `first` on through all the rows, one sample at a time."""
    values, rates, intervals_s, cautions = out
    for k in range(len(records)):
        s, column = records[k], first + k
        for row in range(len(times)):
            x, rate, caution = samples[row, column], math.nan, 1.0
            if admit(s, x):
                rate = note_sample(s, times[row], x)
                caution = caution_of(s)
                cycling.note(s["cycling"], x)
                note_steps(s, x)
                conclude(s, s, work)
            else:
                x = math.nan
            values[row, column], rates[row, column] = x, rate
            intervals_s[row, column], cautions[row, column] = s["pace"]["interval_s"], caution


@helper
def _take_run(
    lanes: Records, wholes: Records, time: float, xs: Vector, rates: Vector, cautions: Vector, work: Vector
) -> None:
    """Take one sample of each series. All the loops but the third vectorise."""
    for k in range(len(lanes)):
        rates[k] = note_sample(lanes[k], time, xs[k])
    for k in range(len(lanes)):
        cycling.note(lanes[k]["cycling"], xs[k])
    for k in range(len(lanes)):
        cautions[k] = caution_of(lanes[k])
        conclude(lanes[k], wholes[k], work)
    for k in range(len(lanes)):
        note_steps(lanes[k], xs[k])


@helper
def _take_abreast(
    records: Records, first: int, times: Vector, samples: Matrix, out: _Out, work: Vector
) -> None:
    """Do what `_take_singly` does, in a tile."""
    tile, columns = tile_for(records), slice(first, first + len(records))
    copy_tile(records, tile)
    for row in range(len(times)):
        given, xs, rates = samples[row][columns], out[0][row][columns], out[1][row][columns]
        intervals_s, cautions = out[2][row][columns], out[3][row][columns]
        for k in range(len(tile)):
            xs[k] = given[k] if admit(tile[k], given[k]) else math.nan
            rates[k], cautions[k] = math.nan, 1.0
        start, end = next_run(xs, 0)
        while start < end:
            run = slice(start, end)
            _take_run(tile[run], records[run], times[row], xs[run], rates[run], cautions[run], work)
            start, end = next_run(xs, end)
        for k in range(len(tile)):
            intervals_s[k] = tile[k]["pace"]["interval_s"]
    copy_tile(tile, records)


@helper
def _rows_to_review(state: Records, samples: Matrix) -> int:
    """Return how many rows can be taken, so that no series is due for a review before the last of them."""
    rows = len(samples)
    for column in range(len(state)):
        if rows == 1:  # This spares a live block a pass over state that is not in the cache.
            break
        row, wanted = 0, _REVIEW_SAMPLES - ring_index(state[column]["pace"]["seen"], _REVIEW_SAMPLES)
        while 0 < wanted < rows - row:
            wanted -= not math.isnan(samples[row, column])
            row += 1
        rows = rows if wanted else row
    return rows


@helper
def _take_until_changed(
    times: Vector, samples: Matrix, start: int, state: Records, readings: _Out, work: Vector
) -> int:
    """Go from one review to the next. This is a helper since a kernel counts references for every slice."""
    values, rates, intervals_s, cautions = readings
    while start < len(times):
        end, changed = start + _rows_to_review(state, samples[start:]), False
        rows = slice(start, end)
        out = values[rows], rates[rows], intervals_s[rows], cautions[rows]
        for first in range(0, len(state), LANES):
            records = state[first : first + LANES]
            if pays_to_tile(samples[rows], first, len(records)):
                _take_abreast(records, first, times[rows], samples[rows], out, work)
            else:
                _take_singly(records, first, times[rows], samples[rows], out, work)
            for k in range(len(records)):
                was_sampled = not math.isnan(values[end - 1, first + k])
                if was_sampled and ring_index(records[k]["pace"]["seen"], _REVIEW_SAMPLES) == 0:
                    changed = _review(records[k]) or changed
        if changed:
            return end
        start = end
    return 0


@kernel
def _advance(
    times: Vector,
    samples: Matrix,
    start: int,
    state: Annotated[Records, PROFILE, 1],
    values: Matrix,
    rates: Matrix,
    intervals_s: Matrix,
    cautions: Matrix,
) -> int:
    readings = values, rates, intervals_s, cautions
    return _take_until_changed(times, samples, start, state, readings, np.empty(period.WORK))


class Profiler(Stateful):
    """Holds the profile of each series of one source."""

    def __init__(self) -> None:
        super().__init__(PROFILE)

    def periods_s(self) -> Vector:
        """Return the period of each series, or 0 where it has none."""
        fields = self.fields
        runs, rests = (
            np.exp(np.minimum(fields["cycling"][phase]["mean"], 50)) for phase in ("runs", "rests")
        )
        samples = np.where(np.isin(fields["kind"], (DUTY, CYCLE)), runs + rests, fields["period"]["samples"])
        periods_s: Vector = samples * fields["pace"]["interval_s"]
        return periods_s

    def verdicts(self) -> list[Verdict]:
        fields = self.fields
        kinds = [KINDS[int(number) % len(KINDS)] for number in fields["kind"].tolist()]
        flags = (
            fields["rests"] != 0,
            fields["coarse"] != 0,
            fields["fast_and_new"] != 0,
            fields["spread"] == 0,
        )
        return list(map(Verdict, kinds, self.periods_s().tolist(), *(each.tolist() for each in flags)))

    def advance(self, times: Vector, samples: Matrix, start: int, out: Readings) -> int:
        """Fill `out` from row `start` on, and stop after a row that changes a profile.

        Return the row from which that change holds, or 0 if the block ended with no change.
        """
        if {samples.shape, *(part.shape for part in out)} != {(len(times), len(self.state))}:
            raise ValueError("the block does not fit the profiles")
        return _advance(times, samples, max(start, 0), self.records, *out)
