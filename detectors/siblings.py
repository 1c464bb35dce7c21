"""Siblings: finds a series that has left those that it always moved with, or gives nothing while they work.

    score = |x - (offset + gain * median of the siblings)| / (threshold * its usual size at this time of day)

The distance must last: it counts no higher than its mean over some 30 samples.

Each member learns its own offset and gain, and is judged only once they explain most of its movement. It
stops learning while it is off, so a slow drift is not absorbed and the score stays up until it returns. A
member under a twentieth of the siblings' upper quartile is out, which holds even when most of them are. The
detector is blind to a change that all share. It costs O(members) a row.

It has no paper of its own. Like `entropy` it sets each member against the rest, after Jiang, Zeng, Xu and Li
(2014), but by regression. The constants were chosen on the tuning recordings in docs/methods/results.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from edgewatch.detectors.core.base import ADOPTED, Cause, Detector, Example, Flags, Scores
from edgewatch.detectors.core.examples import NO_SUBJECTS, distrusted, is_listed
from edgewatch.detectors.core.order_statistics import median, select
from edgewatch.detectors.core.records import FLOAT, RecordType, record
from edgewatch.detectors.core.running import DAY_S, PACE, WEEK_S, follow, keep_pace, ring_index
from edgewatch.detectors.core.settings import require_between, require_positive
from edgewatch.detectors.core.tiles import LANES, copy_tile, next_run, pays_to_tile, tile_for
from edgewatch.detectors.kernels import Codes, Indices, Matrix, Record, Records, Vector, helper, kernel

_FEWEST_MEMBERS = 3
_FRESH_INTERVALS = 5  # A member's last value stands in for this many of its intervals.
_WARM_UP_SAMPLES = 40
_SLOTS = 8  # Sun on one mote makes it stray by day, so each three hours has its own usual size.
_AGREES, _DISAGREES = 0.85, 0.6  # The squared correlations at which a member starts and stops being judged.
_MAJORITY = 0.6  # With a smaller share in agreement, the median is of unrelated series.
_CLOSE = 0.25  # A member's usual distance is under this share of its spread. Shared bursts alone do not pass.
_OUT, _WORKING = 0.05, 0.25  # Shares of what the siblings give now, and of what it gives when it works.
_EXPLAINED = 4.0  # A zero within this many usual distances of what the siblings suggest is no outage.
_ODD = 0.4  # From this score on, a sample teaches little. Less is keener on drift, and slower on the seasons.
_LASTING_SAMPLES = 30  # A deviation must last about this long, unless it is large.
_ACCEPTED_S = WEEK_S  # A member that stays off for this long is learned afresh, as if it had been moved.

_STATE = record(
    pace=PACE,
    value=FLOAT,
    out=FLOAT,
    out_score=FLOAT,  # The score of an outage, which it keeps until it gives something again.
    learned=FLOAT,  # The samples that the next five moments were learned from.
    mean=FLOAT,
    reference_mean=FLOAT,
    variance=FLOAT,
    reference_variance=FLOAT,
    covariance=FLOAT,
    spread=FLOAT,  # Its mean distance from its own mean.
    negative=FLOAT,  # Its mean distance below zero.
    agrees=FLOAT,
    residual=FLOAT,  # This is smoothed over `_LASTING_SAMPLES`.
    size=FLOAT,
    off_s=FLOAT,
    adopts=FLOAT,  # These three are set anew for each sample, as a lane of a tile can look nothing up.
    slot_size=FLOAT,
    slot_count=FLOAT,
    sizes=(FLOAT, _SLOTS),
    slot_samples=(FLOAT, _SLOTS),
)

_Out = tuple[Matrix, Matrix, Codes]  # The scores, the expected values and the causes.


@dataclass(frozen=True, kw_only=True)
class Settings:
    threshold: Annotated[float, "How many times its usual distance from the siblings is an alarm."] = 8.0
    days: Annotated[float, "The days to learn from before it judges a distance. Outages need none."] = 2.0

    def __post_init__(self) -> None:
        require_positive("threshold", self.threshold)
        require_between("days", self.days, 0, 365)


@helper
def _is_fresh(s: Record, time: float) -> bool:
    pace = s["pace"]
    is_recent = abs(time - pace["time"]) <= _FRESH_INTERVALS * pace["interval_s"]
    return bool(pace["seen"] > 0 and is_recent)


@helper
def _size_ratio(s: Record) -> float:
    """Return how large this member is against the siblings, for signals that count from zero."""
    known = s["learned"] >= _WARM_UP_SAMPLES and s["mean"] > 1e-30 and s["reference_mean"] > 1e-30
    return float(s["mean"] / s["reference_mean"]) if known else 1.0


@helper
def _counts_from_zero(s: Record) -> bool:
    """Return whether zero means nothing given. A room never gets there, and a frost passes through it."""
    stays_positive = s["negative"] <= 0.01 * s["spread"]
    return bool(s["mean"] ** 2 < 16 * s["variance"] and stays_positive)


@helper
def _census(members: Records, time: float) -> tuple[int, int, bool]:
    """Return how many members are fresh, how many of those agree, and whether any could be out."""
    fresh = agreeing = fallible = 0
    for k in range(len(members)):
        s = members[k]
        is_fresh, agrees, was_out = _is_fresh(s, time), s["agrees"] != 0, s["out_score"] >= 1
        fresh += 1 if is_fresh else 0
        agreeing += 1 if is_fresh and agrees else 0
        fallible += 1 if _counts_from_zero(s) or was_out else 0
    return fresh, agreeing, fallible > 0


@helper
def _upper_quartile(members: Records, time: float, work: Vector) -> float:
    count = 0
    for k in range(len(members)):
        if _is_fresh(members[k], time):
            work[count] = members[k]["value"] / _size_ratio(members[k])
            count += 1
    return select(work, count, (3 * count) // 4)


@helper
def _reference(members: Records, time: float, upper: float, agreeing: int, work: Vector) -> float:
    """Mark who is out, and return the median of the rest less their offsets."""
    count = 0
    for k in range(len(members)):
        s = members[k]
        s["out"] = upper > 0 and abs(s["value"]) < _OUT * upper * _size_ratio(s) and _counts_from_zero(s)
        if _is_fresh(s, time) and not s["out"] and (agreeing < _FEWEST_MEMBERS or s["agrees"]):
            work[count] = s["value"] - (s["mean"] - s["reference_mean"])
            count += 1
    return median(work, count) if count >= _FEWEST_MEMBERS else math.nan


@helper
def _learn(s: Record, reference: float, distance: float, weight: float) -> None:
    """Learn from a sample, whose distance has been bounded. A weight of 0 changes nothing."""
    learns, agreed, size, slot_size = 1.0 if weight > 0 else 0.0, s["agrees"], s["size"], s["slot_size"]
    learned = s["learned"] = s["learned"] + learns
    memory = max(WEEK_S / max(s["pace"]["interval_s"], 1e-9), 1000.0)
    gain = weight / min(max(learned, 1.0), memory)
    own, theirs = s["value"] - s["mean"], reference - s["reference_mean"]
    s["mean"] += gain * own
    s["reference_mean"] += gain * theirs
    s["variance"] = (1 - gain) * (s["variance"] + gain * own * own)
    s["reference_variance"] = (1 - gain) * (s["reference_variance"] + gain * theirs * theirs)
    s["covariance"] = (1 - gain) * (s["covariance"] + gain * own * theirs)
    needed = (_DISAGREES if agreed else _AGREES) * s["variance"] * s["reference_variance"]
    s["spread"] += gain * (abs(own) - s["spread"])
    s["negative"] += gain * (max(-s["value"], 0.0) - s["negative"])
    close = size < (2.0 if agreed else 1.0) * _CLOSE * s["spread"]
    correlated = s["covariance"] > 0 and s["covariance"] ** 2 > needed
    agrees = 1.0 if learned >= _WARM_UP_SAMPLES and correlated and close else 0.0
    s["agrees"] = agreed + learns * (agrees - agreed)
    s["size"] = size + learns * follow(0.0, distance - size, learned, memory)
    s["slot_count"] += learns
    s["slot_size"] = slot_size + weight * follow(0.0, distance - slot_size, s["slot_count"], memory / _SLOTS)


@helper
def _suggested(s: Record, reference: float) -> float:
    """Return what a member should read, given the median of the siblings."""
    value, covariance, variance = s["value"], s["covariance"], s["reference_variance"]
    gain = covariance / variance if variance > 1e-100 else 1.0
    fitted = s["mean"] + gain * (reference - s["reference_mean"])
    return float(fitted if s["learned"] > 1 else value)


@helper
def _stray(s: Record, reference: float, threshold: float, ready: bool) -> tuple[float, float]:
    """Return the score for a member's distance from its siblings, and what they suggest. Learn from it."""
    suggested, off_s = _suggested(s, reference), s["off_s"] + s["pace"]["step_s"]
    distance = s["value"] - suggested
    usual = max(s["slot_size"], s["size"] / 2, 0.02 * math.sqrt(max(s["variance"], 0.0)), 1e-100)
    bound = 4 * threshold * usual if ready else math.inf
    s["residual"] += (min(max(distance, -bound), bound) - s["residual"]) / _LASTING_SAMPLES
    score = min(abs(s["residual"]), abs(distance)) / (threshold * usual) if ready else 0.0
    off_s = off_s if score >= _ODD else 0.0
    kept = 0.0 if s["adopts"] * off_s > _ACCEPTED_S else 1.0
    s["off_s"] = kept * off_s
    s["learned"] *= kept
    s["agrees"] *= kept
    s["pace"]["age_s"] *= kept
    teaches = score < 1 and abs(distance) <= bound  # A gross jump would end its agreement before it alarmed.
    taught = min(abs(distance), threshold * _ODD * usual) if ready else abs(distance)
    _learn(s, reference, taught, (1.0 if score < _ODD else 0.1) if teaches else 0.0)
    return score, suggested


@helper
def _outage(s: Record, reference: float, upper: float, judged: bool) -> tuple[float, float]:
    """Return the score of a member that gives nothing, and what it should give."""
    expected = upper * _size_ratio(s)
    if abs(_suggested(s, reference) - s["value"]) < _EXPLAINED * s["size"]:
        judged = False
    score = min(expected / max(_WORKING * s["mean"], 1e-100), 2.5) if judged else 0.0
    s["out_score"] = max(score, s["out_score"] if s["out_score"] >= 1 else 0.0)
    return s["out_score"], expected


@helper
def _take_row(members: Records, time: float, samples: Vector, scores: Vector) -> bool:
    """Note the samples of a row, and return whether it has any."""
    start, end = next_run(samples, 0)
    sampled = start < end
    while start < end:
        lanes, xs, cells = members[start:end], samples[start:end], scores[start:end]
        for k in range(len(lanes)):
            keep_pace(lanes[k]["pace"], time)
            lanes[k]["value"], cells[k] = xs[k], 0.0
        start, end = next_run(samples, end)
    return sampled


@helper
def _score_strays(
    members: Records, reference: float, threshold: float, warm_up_s: float, out: tuple[Vector, Vector, Codes]
) -> None:
    """Score adjacent members that all give something. The loop vectorises in a tile."""
    scores, expected, cause = out
    for k in range(len(members)):
        s = members[k]
        is_warm = s["pace"]["age_s"] >= warm_up_s
        ready = s["agrees"] != 0 and is_warm
        scores[k], expected[k] = _stray(s, reference, threshold, ready)
        cause[k] = 0 if ready else ADOPTED


@helper
def _score_rows(
    members: Records,
    state: Records,
    times: Vector,
    values: Matrix,
    method: tuple[float, float, Indices],
    out: _Out,
    work: Vector,
) -> None:
    """`members` is the state itself, or a tile of it."""
    threshold, warm_up_s, distrusted = method
    for row in range(len(times)):
        time, scores, expected, cause = times[row], out[0][row], out[1][row], out[2][row]
        if not _take_row(members, time, values[row], scores):
            continue
        fresh, agreeing, fallible = _census(members, time)
        if fresh < _FEWEST_MEMBERS:
            continue
        upper = _upper_quartile(members, time, work) if fallible else 0.0
        reference = _reference(members, time, upper, agreeing, work)
        agreed = agreeing >= max(_FEWEST_MEMBERS, _MAJORITY * len(members))
        slot = ring_index(time / DAY_S * _SLOTS, _SLOTS)
        for k in range(len(members)):  # This leaves in `work` the samples whose distance is to be scored.
            s, work[k] = members[k], math.nan
            if math.isnan(values[row, k]):
                continue
            if s["out"] or (s["out_score"] >= 1 and s["value"] == 0):
                scores[k], expected[k] = _outage(s, reference, upper, agreed and s["agrees"] != 0)
                cause[k] = 1
                continue
            s["out_score"] = 0.0
            if s["value"] != 0 and not math.isnan(reference):  # Lights that are off together prove nothing.
                work[k], s["adopts"] = s["value"], not is_listed(k, distrusted)
                s["slot_size"], s["slot_count"] = state[k]["sizes"][slot], state[k]["slot_samples"][slot]
        start, end = next_run(work, 0)
        while start < end:
            cells = scores[start:end], expected[start:end], cause[start:end]
            _score_strays(members[start:end], reference, threshold, warm_up_s if agreed else math.inf, cells)
            for k in range(start, end):
                state[k]["sizes"][slot] = members[k]["slot_size"]
                state[k]["slot_samples"][slot] = members[k]["slot_count"]
            start, end = next_run(work, end)


@kernel
def _score(
    times: Vector,
    values: Matrix,
    threshold: float,
    warm_up_s: float,
    distrusted: Indices,
    state: Annotated[Records, _STATE, 1],
    scores: Matrix,
    expected: Matrix,
    cause: Codes,
) -> None:
    work, method, out = np.empty(len(state)), (threshold, warm_up_s, distrusted), (scores, expected, cause)
    if len(state) <= LANES and pays_to_tile(values, 0, len(state)):
        tile = tile_for(state)
        copy_tile(state, tile)
        _score_rows(tile, state, times, values, method, out, work)
        copy_tile(tile, state)
    else:
        _score_rows(state, state, times, values, method, out, work)


class Siblings(Detector[Settings]):
    """Scores each member against what the others suggest. A member is one series."""

    Settings = Settings
    subject = "member"
    one_dimension = True

    _distrusted = NO_SUBJECTS

    def _prepare(self) -> RecordType:
        if self.dimensions != 1:
            raise ValueError('siblings compares one kind of series. Give "series" a single pattern')
        return _STATE

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        method = self.settings.threshold, self.settings.days * DAY_S, self._distrusted
        _score(times, values, *method, self.records, out.score, out.expected, out.cause)

    def set_examples(self, examples: Sequence[Example]) -> None:
        self._distrusted = distrusted(examples)

    def explain(self, cause: int) -> Cause:
        return Cause(feature=("apart", "out")[cause])

    def unready(self) -> Flags:
        """A member is not judged until it has been seen to move with the others."""
        agrees = self.fields["agrees"] != 0
        return np.asarray(~agrees | (agrees.sum() < max(_FEWEST_MEMBERS, _MAJORITY * len(agrees))))
