"""Turns scores into episodes. An episode is one stretch of trouble for one subject.

It is marked FIRING when it begins, WORSE each time that it clearly worsens, and RESOLVED when it ends.

A subject holds its last score until its next sample, as a device that reports on change holds its value. So
a duration can run out between two samples, and each subject has one timer for that. A count of samples has
a timer too, which runs out only if the samples stop coming.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np

from edgewatch.detectors.core.base import ORDINARY, TWO_VALUED, UNPROVEN, Detector
from edgewatch.detectors.core.records import FLOAT, record
from edgewatch.detectors.core.running import HOUR_S, follow
from edgewatch.detectors.core.settings import Span, is_timed, length, require_between, require_positive
from edgewatch.detectors.core.state import Stateful
from edgewatch.detectors.kernels import Codes, Matrix, Record, Records, Vector, helper, kernel

FIRING, WORSE, RESOLVED = 1, 2, 3

_TWO_VALUED_CALM_S = 5.0  # Less ends a door's episode sooner, and makes more episodes of a PIR's one visit.
# Samples count as stopped once they are this many late, and after at least this long. Less takes more
# pauses for stops. With no pace to go by, the wait is long enough for any sensor that reports by the hour.
_LATE_SAMPLES, _LEAST_WAIT_S, _PACELESS_WAIT_S = 2, 60.0, 6.0 * HOUR_S

_STATE = record(
    open=FLOAT,
    seen=FLOAT,
    last_time=FLOAT,
    last_score=FLOAT,
    gaps=FLOAT,
    gap_s=FLOAT,  # The usual time between samples.
    alarm_for=FLOAT,  # This and the next count seconds or samples, as their settings do.
    since_alert=FLOAT,
    calm_s=FLOAT,
    calm_samples=FLOAT,
    announced=FLOAT,  # The score that a worsening is measured against.
    timer=FLOAT,  # The mark that is made at `due_at` unless a sample comes first, or 0.
    due_at=FLOAT,
)
_RULES = record(
    has_timers=FLOAT,
    wait=FLOAT,
    wait_timed=FLOAT,
    wait_expires=FLOAT,  # Whether an alarm that lacks further samples fires in the end.
    calm=FLOAT,
    calm_timed=FLOAT,
    calm_chosen=FLOAT,
    clear=FLOAT,
    worsen=FLOAT,
)
_NO_KINDS = np.zeros((0, 0), np.int32)


@dataclass(frozen=True, kw_only=True)
class Settings:
    for_: Annotated[
        Span | None, "How long a score must stay at 1 or more to alert. Default: 1; `entropy` and `hbmix` 4."
    ] = None
    resolve_after: Annotated[
        Span | None,
        "The calm that ends an episode. Default: 30; for a model of a cycle, one cycle; for a `limit` on "
        'a series of two values, "5s".',
    ] = None
    clear: Annotated[float, "A sample is calm when its score is below this."] = 0.8
    worsen: Annotated[float, "Alert again when the score grows by this factor within an episode."] = 4.0

    def __post_init__(self) -> None:
        for key, span in ("for", self.for_), ("resolve_after", self.resolve_after):
            if span is not None:
                require_positive(key, length(span))
        require_between("clear", self.clear, 0.01, 1)
        require_between("worsen", self.worsen, 1.1, 1_000_000)


class Marks(NamedTuple):
    """These are the changes in a block's episodes. Each array is rows by subjects."""

    at_row: Codes
    """The mark that a row's own score makes, or 0."""
    before_row: Codes
    """The mark of a timer that ran out since the row before, or 0."""
    times: Matrix
    """When that timer ran out. The other cells mean nothing."""


@helper
def _wait_s(s: Record, samples: float) -> float:
    """Return how long to wait for this many more samples, before the last one stands in for them."""
    if s["gaps"] == 0:
        return _PACELESS_WAIT_S
    return float(max((samples + _LATE_SAMPLES) * s["gap_s"], _LEAST_WAIT_S))


@helper
def _fire(s: Record, score: float) -> int:
    mark = WORSE if s["open"] else FIRING
    s["open"], s["since_alert"], s["announced"] = 1.0, 0.0, score
    return mark


@helper
def _take_alarm(s: Record, rules: Record, score: float, elapsed: float) -> int:
    s["alarm_for"] += (elapsed if s["last_score"] >= 1 else 0.0) if rules["wait_timed"] else 1.0
    s["calm_s"] = s["calm_samples"] = 0.0
    missing = rules["wait"] - s["alarm_for"]
    if s["open"] and s["since_alert"] < rules["calm"]:
        # Just after an alert, the fault's own rise to its peak does not count as worsening.
        s["announced"] = max(s["announced"], score)
    elif missing <= 0 and (not s["open"] or score >= rules["worsen"] * s["announced"]):
        return _fire(s, score)
    elif not s["open"] and (rules["wait_timed"] or rules["wait_expires"]):
        s["timer"] = FIRING
        s["due_at"] = s["last_time"] + (missing if rules["wait_timed"] else _wait_s(s, missing))
    return 0


@helper
def _take_calm(s: Record, rules: Record, elapsed: float, kind: int) -> int:
    s["calm_s"] += elapsed if s["last_score"] < rules["clear"] else 0.0
    s["calm_samples"] += 1
    if kind == UNPROVEN:
        return 0
    if kind == TWO_VALUED and not rules["calm_chosen"]:
        missing = wait_s = _TWO_VALUED_CALM_S - s["calm_s"]
    elif rules["calm_timed"]:
        missing = wait_s = rules["calm"] - s["calm_s"]
    else:
        missing = rules["calm"] - s["calm_samples"]
        wait_s = _wait_s(s, missing)
    if missing <= 0:
        s["open"] = 0.0
        return RESOLVED
    s["timer"], s["due_at"] = RESOLVED, s["last_time"] + wait_s
    return 0


@helper
def _take(s: Record, rules: Record, time: float, score: float, kind: int) -> int:
    """Follow one score, set the timer anew, and return the mark that the score makes."""
    elapsed = max(time - s["last_time"], 0.0) if s["seen"] else 0.0
    if elapsed > 0:
        s["gaps"] += 1
        s["gap_s"] = follow(s["gap_s"], elapsed, s["gaps"], 16)
    s["seen"], s["last_time"], s["timer"] = 1.0, time, 0.0
    s["since_alert"] += elapsed if rules["calm_timed"] else 1.0
    mark = 0
    if score >= 1:
        mark = _take_alarm(s, rules, score, elapsed)
    else:
        s["alarm_for"] = 0.0
        if s["open"] and score < rules["clear"]:
            mark = _take_calm(s, rules, elapsed, kind)
    s["last_score"], s["timer"] = score, s["timer"] * rules["has_timers"]
    return mark


@kernel
def _mark(
    times: Vector,
    scores: Matrix,
    kinds: Codes,
    settings: Annotated[Records, _RULES, 1],
    state: Annotated[Records, _STATE, 1],
    at_row: Codes,
    before_row: Codes,
    due_times: Matrix,
) -> float:
    """Fill in the marks, and return when the next timer runs out."""
    rules, next_due = settings[0], math.inf
    for subject in range(scores.shape[1]):
        s = state[subject]
        for row in range(scores.shape[0]):
            score, time = scores[row, subject], times[row]
            # A sample that comes just as its timer runs out has the last word.
            if s["timer"] and (time > s["due_at"] or (time == s["due_at"] and math.isnan(score))):
                before_row[row, subject], due_times[row, subject] = int(s["timer"]), s["due_at"]
                if s["timer"] == FIRING:
                    _fire(s, s["last_score"])
                else:
                    s["open"] = 0.0
                s["timer"] = 0.0
            if not math.isnan(score):
                kind = kinds[row, subject] if len(kinds) else ORDINARY
                at_row[row, subject] = _take(s, rules, time, score, kind)
        if s["timer"]:
            next_due = min(next_due, s["due_at"])
    return next_due


class Episodes(Stateful):
    """Follows the episode of each subject of one detector."""

    def __init__(self, settings: Settings, detector: Detector[Any], has_timers: bool = False) -> None:
        """Without `has_timers` only samples count, as suits scores that come in rounds."""
        super().__init__(_STATE)
        wait, calm = settings.for_ or detector.persistence, settings.resolve_after or detector.calm
        self.calm = calm
        self.due_at = math.inf
        """No timer runs out before this time."""
        # A method's own persistence asks for more evidence, which silence does not give.
        waiting = length(wait), is_timed(wait), settings.for_ is not None
        calming = length(calm), is_timed(calm), settings.resolve_after is not None
        self._rules = np.array([(has_timers, *waiting, *calming, settings.clear, settings.worsen)], _RULES)

    def reopen(self, subject: int, score: float) -> None:
        """Continue an episode that was announced at this score."""
        s = self.records[subject]
        s["open"], s["announced"] = 1.0, score
        if not s["seen"]:
            s["last_score"] = score
        if s["timer"] == FIRING:
            s["timer"] = 0.0

    def close(self, subject: int) -> None:
        """End an episode at once, with no mark."""
        s = self.records[subject]
        s["open"] = s["timer"] = s["alarm_for"] = s["last_score"] = 0.0

    def timers(self) -> dict[int, dict[str, float]]:
        """Return the state of each subject whose timer is running."""
        running = np.flatnonzero(self.fields["timer"]).tolist()
        return {k: {name: float(field[k]) for name, field in self.fields.items()} for k in running}

    def set_timer(self, subject: int, saved: Mapping[str, float], not_before: float) -> None:
        """Continue from what `timers` gave, with the episode closed until `reopen` is called."""
        for name, field in self.fields.items():
            field[subject] = saved.get(name, 0.0)
        s = self.records[subject]
        s["open"], s["due_at"] = 0.0, max(s["due_at"], not_before)
        self.due_at = min(self.due_at, float(s["due_at"]))

    def mark(self, times: Vector, scores: Matrix, kinds: Codes | None = None) -> Marks:
        """Follow the next scores. `kinds` is what `Detector.calm_kinds` gave for them."""
        if scores.shape != (len(times), len(self.state)) or (
            kinds is not None and kinds.shape != scores.shape
        ):
            raise ValueError("the scores do not fit the times and the subjects")
        marks = Marks(
            np.zeros(scores.shape, np.int32), np.zeros(scores.shape, np.int32), np.empty(scores.shape)
        )
        self.due_at = _mark(
            times, scores, _NO_KINDS if kinds is None else kinds, self._rules, self.records, *marks
        )
        return marks
