"""This module runs one configured detector, and turns the changes in its episodes into findings."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from datetime import timedelta
from typing import Any, Literal

import numpy as np

from edgewatch.agent.block import Block
from edgewatch.agent.engine.finding import Finding
from edgewatch.agent.engine.routing import RoutedDetector
from edgewatch.agent.engine.rule import Rule
from edgewatch.agent.engine.series_tracker import awaited_s
from edgewatch.agent.engine.verdicts.excursion import Excursion
from edgewatch.agent.engine.verdicts.follower import Calm, Follower
from edgewatch.detectors.core.base import ORDINARY, UNPROVEN, Scores
from edgewatch.detectors.core.episodes import FIRING
from edgewatch.detectors.core.excursions import HELD
from edgewatch.detectors.core.runner import Transition
from edgewatch.detectors.core.weighing import has_alarm
from edgewatch.detectors.kernels import Codes, Vector, as_floats
from edgewatch.transports.messages.alert import Alert, Ending

_GRACE_S = 2.0  # A timer that ran out during a restart waits this long for a sample that would cancel it.
_MOST_EXCURSIONS = 8
_DRAFT_FIELDS = ("series", "value", "score", "expected", "feature", "segment", "measured", "usual", "related")


@dataclasses.dataclass
class _Episode:
    series: str
    """The series that its first alert named."""
    excursions: list[Excursion] = dataclasses.field(default_factory=list)
    value: float = math.nan
    """That series' latest sample, as of the block before this one."""

    def add(self, excursions: Iterable[Excursion]) -> None:
        """Keep the first excursion and the latest ones."""
        self.excursions += [each for each in excursions if each not in self.excursions]
        del self.excursions[1 : 1 - _MOST_EXCURSIONS]


class SubjectEpisodes:
    """Each subject has episodes of its own. An episode's key is this object with the subject."""

    def __init__(self, rule: Rule) -> None:
        self.routed = RoutedDetector(rule)
        self.scores: Scores | None = None
        self._rule = rule
        self._runner = self.routed.runner
        calm = self._runner.episodes.calm
        calm_for = Calm(calm.total_seconds(), 1) if isinstance(calm, timedelta) else Calm(-1.0, calm)
        self.follower = Follower(rule.name, self._runner, calm_for)
        self._open: dict[str, _Episode] = {}
        self._drafts: dict[str, Finding] = {}
        """What each subject will say if its timer fires it."""
        self._resumed: dict[str, float] = {}
        """The scores of an earlier run's open episodes, until their subjects are back."""
        self._saved_timers: Mapping[str, Any] = {}
        self._first_sample_at = math.inf

    @property
    def due_at(self) -> float:
        if self._saved_timers:
            return -math.inf
        return min(
            self._runner.episodes.due_at, self.routed.tracker.due_at, *map(self._gone_at, self._resumed)
        )

    def feed(self, source: str, block: Block) -> Iterator[Finding]:
        self.scores, times = None, as_floats(block.times)
        if (dropped := self.routed.update_series(source, block.names, times[0])) is not None:
            yield from self._drop(dropped, 0, None)
        if self._resumed or self._saved_timers:
            self._first_sample_at = min(self._first_sample_at, float(times[0]))
            self._continue(float(times[0]))
        self.scores = scores = self.routed.score(source, block)
        if scores is None:
            yield from self.advance(times)
            return
        for transition in self._runner.transitions(times, scores.score, self._calm_kinds(times, scores)):
            yield self._finding(transition, float(times[transition.row]), scores)
        for subject, excursion in self.follower.open.items():
            # A verdict is not to pass off a shape as good that no alert has shown.
            if subject in self._open and not len(excursion.samples):
                self._open[subject].add([excursion])
        self._prepare_timers(scores)
        yield from self._forget(times)

    def advance(self, times: Vector) -> Iterator[Finding]:
        """Let these times pass, with no sample at any of them."""
        if self.due_at > times[-1]:
            return
        self._continue(float(times[0]))
        blank = np.full((len(times), len(self._runner.subjects)), np.nan)
        for transition in self._runner.transitions(times, blank):
            yield self._finding(transition, math.nan, None)
        yield from self._forget(times)

    def resume(self, alert: Alert) -> Finding | None:
        subject = next(iter(self._rule.subjects([alert.series])), None)
        if subject is None or subject in self._open:
            return None
        excursion = self.follower.resume(subject, alert)
        self._open[subject] = _Episode(alert.series, [excursion] if excursion else [])
        self._resumed[subject] = alert.score
        return self._about(subject, "firing", excursions=self._open[subject].excursions)

    def dismiss(self, subject: str) -> Finding:
        if subject in self._runner.subjects:
            self._runner.episodes.close(self._runner.subjects.index(subject))
        self.follower.acquit([self._open[subject].series])
        return self._end(subject, "false-alarm")

    def save(self, with_timers: bool) -> dict[str, Any]:
        timers = dict(self._saved_timers) if with_timers else {}
        for index, state in self._runner.episodes.timers().items() if with_timers else ():
            subject = self._runner.subjects[index]
            draft = self._drafts.get(subject)
            timers[subject] = state, draft and {name: getattr(draft, name) for name in _DRAFT_FIELDS}
        return self.routed.save() | {"excursions": self.follower.save(), "timers": timers}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.routed.restore(saved)
        self.follower.restore(saved.get("excursions", {}))
        self.follower.set_columns(self.routed.columns)
        self._saved_timers = {
            subject: ({name: float(number) for name, number in state.items()}, draft)
            for subject, (state, draft) in saved.get("timers", {}).items()
        }
        for subject, (_, draft) in self._saved_timers.items():
            if draft:
                fields = {**draft, "detector": self._rule.name, "related": tuple(draft["related"])}
                self._drafts[subject] = Finding(row=0, episode=(self, subject), state="firing", **fields)

    def _continue(self, now: float) -> None:
        """Take up the timers and the episodes of an earlier run, for the subjects that are there."""
        for subject, (state, _) in self._saved_timers.items():
            fires = state.get("timer") == FIRING
            if subject in self.routed.subjects and subject in (self._drafts if fires else self._resumed):
                self._runner.episodes.set_timer(self._runner.subjects.index(subject), state, now + _GRACE_S)
        self._saved_timers = {}
        for subject in [subject for subject in self._resumed if subject in self.routed.subjects]:
            self._runner.reopen(subject, self._resumed.pop(subject))

    def _calm_kinds(self, times: Vector, scores: Scores) -> Codes | None:
        """Apply the verdicts to the scores. A level that has been called a fault is no calm."""
        kinds = self.routed.detector.calm_kinds()
        if self.routed.detector.is_fixed:
            return kinds
        standings = self.follower.follow(times, self.routed.values, scores, has_alarm(scores.score))
        if standings is None or not (held := standings == HELD).any():
            return kinds
        return np.where(held, UNPROVEN, ORDINARY if kinds is None else kinds).astype(np.int32)

    def _prepare_timers(self, scores: Scores) -> None:
        """Keep what a timer will need from this block, if it runs out after it."""
        has_timers = self._runner.episodes.due_at < math.inf
        self.routed.end_block(has_timers)
        timers = self._runner.episodes.fields["timer"]
        drafts, self._drafts = self._drafts, {}
        for index in np.flatnonzero(timers).tolist() if has_timers else ():
            subject, row = self._runner.subjects[index], _last_scored(scores, len(scores.score), index)
            if timers[index] == FIRING:
                self._drafts[subject] = drafts[subject] if row is None else self._draft(row, index, scores)
            elif row is not None:
                self._open[subject].value = self._value(row, self._open[subject].series)

    def _forget(self, times: Vector) -> Iterator[Finding]:
        """End the episodes of the series that have been absent for too long by the last of these times."""
        while (due_at := self.routed.tracker.due_at) <= times[-1]:
            if (dropped := self.routed.forget(due_at)) is not None:
                self.scores = None  # Its columns are no longer the subjects.
                yield from self._drop(dropped, int((times >= due_at).argmax()), due_at)
        for subject in list(self._resumed):
            if (due_at := self._gone_at(subject)) <= times[-1]:
                yield self._end(subject, "gone", row=int((times >= due_at).argmax()), time=due_at)

    def _gone_at(self, subject: str) -> float:
        """Return when a resumed episode ends if its subject, which the saved state lacks, stays away."""
        return self._first_sample_at + awaited_s(self._rule.traits_of(self._open[subject].series))

    def _drop(self, subjects: set[str], row: int, time: float | None) -> Iterator[Finding]:
        self.follower.set_columns(self.routed.columns)
        for subject in [each for each in self._open if each in subjects and each not in self._resumed]:
            if subject in self.routed.subjects:  # Its detector has started afresh, as its group has changed.
                yield self._end(subject, "new-normal", row=row, time=time)
            else:
                yield self._end(subject, "gone", row=row, time=time)

    def _finding(self, transition: Transition, row_time: float, scores: Scores | None) -> Finding:
        """`scores` are those of the transition's block, or None if only time has passed."""
        row, subject, index, resolved, time = transition
        # A timer acts on the last score before its row, which may be in an earlier block.
        scored = row if time is None else scores and _last_scored(scores, row, index)
        if resolved:
            episode = self._open[subject]
            excursion = scores and self.follower.at(row, index)
            excursion = excursion or (episode.excursions[-1] if episode.excursions else None)
            ending = excursion.ending(time or row_time) if excursion else "recovered"
            value = episode.value if scored is None else self._value(scored, episode.series)
            score = float(scores.score[row, index]) if scores and time is None else 0.0
            return self._end(subject, ending, row=row, time=time, value=value, score=score)
        draft = self._draft(scored, index, scores) if scores and scored is not None else None
        draft = draft or self._drafts[subject]
        episode = self._open.setdefault(subject, _Episode(draft.series))
        episode.add(draft.excursions)
        return dataclasses.replace(draft, row=row, time=time, excursions=episode.excursions)

    def _draft(self, row: int, index: int, scores: Scores) -> Finding:
        detector, columns, subject = self.routed.detector, self.routed.columns, self._runner.subjects[index]
        cause = detector.explain(int(scores.cause[row, index]))
        column = index * detector.dimensions + cause.dimension
        others = detector.companions(scores.cause[row], index)
        related = [other * detector.dimensions + cause.dimension for other in others]
        related += [index * detector.dimensions + partner for partner in cause.partners]
        measured, usual = detector.evidence(row, index)
        excursion = self.follower.at(row, index)
        return Finding(
            row=row,
            episode=(self, subject),
            state="firing",
            detector=self._rule.name,
            series=columns[column] or subject,
            value=self.routed.value(row, column),
            score=float(scores.score[row, index]),
            expected=float(scores.expected[row, index]),
            feature=cause.feature,
            segment=cause.segment,
            measured=measured,
            usual=usual,
            related=tuple(filter(None, (columns[k] for k in related))),
            excursions=[excursion] if excursion else [],
        )

    def _value(self, row: int, series: str) -> float:
        columns = self.routed.columns
        return self.routed.value(row, columns.index(series)) if series in columns else math.nan

    def _about(
        self, subject: str, state: Literal["firing", "resolved"], row: int = 0, **fields: Any
    ) -> Finding:
        series = self._open[subject].series
        return Finding(
            row=row, episode=(self, subject), state=state, detector=self._rule.name, series=series, **fields
        )

    def _end(self, subject: str, ended: Ending, **fields: Any) -> Finding:
        finding = self._about(subject, "resolved", ended=ended, **fields)
        del self._open[subject]
        self._resumed.pop(subject, None)
        return finding


def _last_scored(scores: Scores, end: int, index: int) -> int | None:
    """Return a subject's last row before `end` that has a score."""
    rows = np.flatnonzero(scores.score[:end, index] >= 0)
    return int(rows[-1]) if len(rows) else None
