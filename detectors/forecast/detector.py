"""Forecast: finds a spike, dip or step that is large for this series, even if it has happened before.

    z = max(|x - level| / usual size, |smoothed(x - usual for the time of day - offset)| / usual size)
    score = z / (youth * threshold * max(m, q * max(q / m, 1) / 1.75))

The level moves a quarter of the way to each sample. `m` and `q` are the median and the 80th percentile of
the highest z in each three hours of the last two weeks, so a bursty series sets itself a high alarm level.
Whatever is usual an hour earlier or later is allowed, which covers summer time but for a steep edge. The
detector is blind to drift, and takes a lasting step as normal within some 100 samples. It costs O(1) a
point.

It has no paper of its own. It is a control chart on a model's residuals, one of the approaches that Shmueli
surveys in "Current and Potential Statistical Methods for Anomaly Detection in Modern Time Series Data"
(2005). The constants were chosen on the tuning recordings in docs/methods/results.md.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from edgewatch.detectors.core.base import Cause, Flags, Scores
from edgewatch.detectors.core.floored import Floored
from edgewatch.detectors.core.records import RecordType
from edgewatch.detectors.core.settings import require_between, require_positive
from edgewatch.detectors.core.tiles import LANES, copy_tile, next_run, pays_to_tile, tile_for
from edgewatch.detectors.forecast.day import place
from edgewatch.detectors.forecast.model import (
    PEAKS,
    STATE,
    WARM_UP_SAMPLES,
    ends_stretch,
    judge,
    keep_peak,
    prepare,
)
from edgewatch.detectors.kernels import Codes, Matrix, Records, Vector, helper, kernel

_Out = tuple[Matrix, Matrix, Codes]  # The scores, the expected values and the causes.


@dataclass(frozen=True, kw_only=True)
class Settings:
    threshold: Annotated[float, "How many times the typical peak of three hours is an alarm."] = 3.5
    modulus: Annotated[float, "For an angle, the value at which it wraps to 0, such as 360."] = 0.0

    def __post_init__(self) -> None:
        require_positive("threshold", self.threshold)
        require_between("modulus", self.modulus, 0, 1_000_000)


@helper
def _score_singly(
    records: Records,
    first: int,
    times: Vector,
    values: Matrix,
    threshold: float,
    modulus: float,
    out: _Out,
    work: Vector,
) -> None:
    """Take the series from column `first` on through all the rows, one sample at a time."""
    scores, expected, cause = out
    for row in range(len(times)):
        index, within = place(times[row])
        for k in range(len(records)):
            s, column = records[k], first + k
            x = values[row, column]
            if math.isnan(x):
                continue
            prepare(s, s, index, x, threshold, modulus, work)
            judged = judge(s, s, times[row], within, x, modulus, False)
            scores[row, column], expected[row, column], cause[row, column] = judged
            if ends_stretch(s):
                keep_peak(s, s["peaks"], threshold, work)


@helper
def _score_abreast(
    records: Records, first: int, times: Vector, values: Matrix, threshold: float, out: _Out, work: Vector
) -> None:
    """Do the same in a tile, where the loop of `judge` vectorises. That rules out angles."""
    tile = tile_for(records)
    copy_tile(records, tile)
    for row in range(len(times)):
        time, samples = times[row], values[row][first : first + len(tile)]
        index, within = place(time)
        start, end = next_run(samples, 0)
        while start < end:
            run, columns = slice(start, end), slice(first + start, first + end)
            lanes, wholes, xs, ended = tile[run], records[run], samples[run], 0
            scores, expected, cause = out[0][row][columns], out[1][row][columns], out[2][row][columns]
            for k in range(len(lanes)):
                prepare(lanes[k], wholes[k], index, xs[k], threshold, 0.0, work)
            for k in range(len(lanes)):
                scores[k], expected[k], cause[k] = judge(lanes[k], wholes[k], time, within, xs[k], 0.0, True)
                ended += ends_stretch(lanes[k])
            for k in range(len(lanes) if ended else 0):
                if ends_stretch(lanes[k]):
                    keep_peak(lanes[k], wholes[k]["peaks"], threshold, work)
            start, end = next_run(samples, end)
    copy_tile(tile, records)


@kernel
def _score(
    times: Vector,
    values: Matrix,
    threshold: float,
    modulus: float,
    state: Annotated[Records, STATE, 1],
    scores: Matrix,
    expected: Matrix,
    cause: Codes,
) -> None:
    work, out = np.empty(PEAKS), (scores, expected, cause)
    for first in range(0, len(state), LANES):
        records = state[first : first + LANES]
        if modulus == 0 and pays_to_tile(values, first, len(records)):
            _score_abreast(records, first, times, values, threshold, out, work)
        else:
            _score_singly(records, first, times, values, threshold, modulus, out, work)


class Forecast(Floored[Settings]):
    """Scores each series by the larger of its two residuals. The cause tells which that was."""

    Settings = Settings

    def _prepare(self) -> RecordType:
        return STATE

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        _score(times, values, self.settings.threshold, self.settings.modulus, self.records, *out)

    def explain(self, cause: int) -> Cause:
        return Cause(feature=("jump", "daily-rhythm")[cause])

    def unready(self) -> Flags:
        return np.asarray(self.fields["pace"]["seen"] <= WARM_UP_SAMPLES)
