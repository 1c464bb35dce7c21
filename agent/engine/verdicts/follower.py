"""The follower watches one detector's scores. It follows each excursion, and applies the verdicts."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from edgewatch.agent.engine.verdicts import likeness
from edgewatch.agent.engine.verdicts.anomaly import Anomaly, Precedent
from edgewatch.agent.engine.verdicts.excursion import Excursion
from edgewatch.agent.engine.verdicts.likeness import Tripwire
from edgewatch.detectors.core.base import MAX_VALUE, Example, Flags, Scores
from edgewatch.detectors.core.excursions import (
    DEPARTURE,
    MEASURE,
    SCORE,
    SHAPE,
    follow_excursion,
)
from edgewatch.detectors.core.recent import RecentSamples
from edgewatch.detectors.core.runner import NamedDetector
from edgewatch.detectors.kernels import Codes, Matrix, Vector
from edgewatch.transports.messages.alert import Alert


class Calm(NamedTuple):
    """An excursion is over once it has been calm for both of these."""

    seconds: float
    samples: float


class _Block(NamedTuple):
    times: Vector
    values: Matrix
    scores: Scores
    standings: Codes


class Follower:
    """Only the subjects that alarm, or have had a real fault, cost it any work."""

    def __init__(self, method: str, runner: NamedDetector, calm: Calm) -> None:
        self._method = method
        self._runner = runner
        self._calm = calm
        self._columns: Sequence[str | None] = ()
        self._indexes: dict[str, int] = {}
        self._precedents: Mapping[str, Sequence[Precedent]] = {}
        self._tripwires: dict[int, list[Tripwire]] = {}
        self._recent: dict[str, RecentSamples] = {}
        """The latest samples of each subject, if the detector judges shapes."""
        self._begun: dict[int, list[tuple[int, Excursion]]] = {}
        """Each subject's excursions in the last block, with their first rows."""
        self.open: dict[str, Excursion] = {}

    def set_columns(self, columns: Sequence[str | None]) -> None:
        """Take the series of the detector's columns, whenever its subjects have changed."""
        subjects = self._runner.subjects
        self._columns, self._indexes = columns, {}
        self.open = {subject: self.open[subject] for subject in subjects if subject in self.open}
        has_shapes = bool(subjects) and any(self._runner.detector.shape_span(0))
        self._recent = {name: self._recent.get(name) or RecentSamples() for name in subjects if has_shapes}
        self._teach()

    def set_precedents(self, precedents: Iterable[Precedent]) -> None:
        """Replace the verdicts, oldest first. They also apply to the excursions that are going on."""
        by_series = defaultdict(list)
        for precedent in precedents:
            by_series[precedent.anomaly.series].append(precedent)
        self._precedents = dict(by_series)
        self._teach()
        for excursion in self.open.values():
            excursion.apply(self._precedents.get(excursion.series, ()))
            excursion.record["rechecked"] = 1.0

    def acquit(self, series: Iterable[str]) -> None:
        """Drop what would keep the scores of these series up, as their episode has been a false alarm."""
        for name in series:
            if name in self._columns:
                self._runner.detector.acquit(self._columns.index(name) // self._runner.detector.dimensions)

    def insist(self, anomaly: Anomaly) -> None:
        """Alarm at the next sample if a real fault has been taken as normal, and is still there."""
        series, is_own = anomaly.series, anomaly.method == self._method and anomaly.kind == DEPARTURE
        if is_own and anomaly.is_lasting and series in self._runner.subjects and series not in self.open:
            self.open[series] = Excursion.suspected(anomaly, self._runner.detector.subject == "member")

    def resume(self, subject: str, alert: Alert) -> Excursion | None:
        """Return the excursion of an episode of an earlier run. After a crash it is made from the alert."""
        detector, anomaly = self._runner.detector, Anomaly.of_alert(alert)
        has_level = detector.expects_level and detector.dimensions == 1 and not detector.is_fixed
        saved = self.open.get(subject)
        is_known = saved and max(saved.record["peak"], saved.record["recoil"]) >= anomaly.peak / 2
        if anomaly.kind == DEPARTURE and has_level and subject in self._runner.subjects and not is_known:
            self.open[subject] = Excursion.resumed(self._method, anomaly, detector.subject == "member")
        return self.open.get(subject)

    def follow(self, times: Vector, values: Matrix, scores: Scores, has_alarm: bool) -> Codes | None:
        """Amend a block's scores, and return the standings if there is any excursion.

        `has_alarm` tells whether any score is 1 or more.
        """
        standings, self._begun = None, {}
        if has_alarm or self.open or self._tripwires:
            block = _Block(times, values, scores, standings := np.zeros(scores.score.shape, np.int32))
            alarming = np.flatnonzero((scores.score >= 1).any(axis=0)).tolist() if has_alarm else ()
            for index in {*alarming, *self._tripwires, *map(self._index, self.open)}:
                self._follow_subject(block, index)
        if self._recent:
            for index, recent in enumerate(self._recent.values()):
                recent.extend(values, index, self._runner.detector.shape_span(index)[0])
        return standings

    def at(self, row: int, index: int) -> Excursion | None:
        """Return a subject's latest excursion, as of a row of the last block."""
        return next((each for first, each in reversed(self._begun.get(index, ())) if first <= row), None)

    def save(self) -> dict[str, Any]:
        return {subject: excursion.save() for subject, excursion in self.open.items()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.open = {subject: Excursion.restore(each) for subject, each in saved.items()}
        if not all(0 <= each.dimension < self._runner.detector.dimensions for each in self.open.values()):
            raise ValueError("a saved excursion does not fit its detector")

    def _index(self, subject: str) -> int:
        if subject not in self._indexes:
            self._indexes[subject] = self._runner.subjects.index(subject)
        return self._indexes[subject]

    def _teach(self) -> None:
        """Give the detector its examples, and set a tripwire for each real fault."""
        detector = self._runner.detector
        examples: list[Example] = []
        self._tripwires = {}
        for column, series in enumerate(self._columns if self._precedents else ()):
            index, precedents = column // detector.dimensions, self._precedents.get(series or "", ())
            own = (each for each in precedents if each.anomaly.method == self._method)
            examples += [Example(index, real, each.samples, each.alarm) for _, real, each in own]
            if detector.dimensions == 1 and (wires := likeness.tripwires(precedents, self._method)):
                self._tripwires[index] = wires
        detector.set_examples(examples)

    def _follow_subject(self, block: _Block, index: int) -> None:
        detector, subject = self._runner.detector, self._runner.subjects[index]
        measured, tripped = detector.measures(index), self._tripped(block, index)
        measured = np.zeros(len(block.times)) if measured is None else measured
        begun = self._begun[index] = []
        onsets = np.flatnonzero((block.scores.score[:, index] >= 1) | tripped)
        row, excursion = 0, self.open.get(subject)
        while excursion or (later := int(np.searchsorted(onsets, row))) < len(onsets):
            if excursion is None:
                row = int(onsets[later])
                excursion = self.open[subject] = self._begin(block, row, index)
            begun.append((row, excursion))
            column = index * detector.dimensions + excursion.dimension
            place, verdicts = (block.values, column, measured, index, first := row), excursion.excuses
            arguments = block.times, *place, *self._calm, verdicts, excursion.state, *block.scores
            row = follow_excursion(*arguments, block.standings)
            scored = first + np.flatnonzero(block.scores.score[first:row, index] >= 0)
            excursion.note_standings(block.times[scored], block.standings[scored, index])
            self._collect(excursion, block.values[first:, column])
            if row == len(block.times):
                return
            del self.open[subject]
            excursion = None

    def _tripped(self, block: _Block, index: int) -> Flags:
        """Raise the scores of the measures that are like a real fault's.

        Return, for each row, whether its value has gone as far as a real fault did.
        """
        detector, scores = self._runner.detector, block.scores
        tripped = np.zeros(len(block.times), bool)
        for anomaly, size, _ in self._tripwires.get(index, ()):
            if anomaly.kind == DEPARTURE:
                residuals = anomaly.side * (block.values[:, index] - scores.expected[:, index])
                tripped |= (residuals >= size) & (scores.score[:, index] >= 0)
            elif (measured := detector.measures(index)) is not None:
                rows = (anomaly.side * (measured - size) >= 0) & (scores.score[:, index] < 1)
                for cause in set(scores.cause[rows, index].tolist()):
                    if cause >= 0 and detector.explain(cause).feature == anomaly.feature:
                        scores.score[rows & (scores.cause[:, index] == cause), index] = 1.0
        return tripped

    def _begin(self, block: _Block, row: int, index: int) -> Excursion:
        detector, subject = self._runner.detector, self._runner.subjects[index]
        code = int(block.scores.cause[row, index])
        cause = detector.explain(code)
        column = index * detector.dimensions + cause.dimension
        series, time = self._columns[column] or subject, float(block.times[row])
        excursion = Excursion(self._method, series, cause.feature, time, cause.dimension)
        value, expected = float(block.values[row, column]), float(block.scores.expected[row, index])
        s, (measured, usual) = excursion.record, detector.evidence(row, index)
        s["cause"], s["side"], s["last_time"], s["high_at"] = code, 1.0, time, time
        s["kind"], s["low"], s["high"] = SCORE, *[value if abs(value) <= MAX_VALUE else 0.0] * 2
        if subject in self._recent:
            before, after = detector.shape_span(index)
            earlier = np.concatenate([self._recent[subject].samples, _present(block.values[:row, column])])
            excursion.samples = earlier[-before:].copy()
            s["kind"], excursion.alarm = SHAPE, len(excursion.samples)
            excursion.wanted = excursion.alarm + 1 + after
        elif math.isfinite(measured) and detector.measures(index) is not None:
            excursion.depart(MEASURE, measured, usual if math.isfinite(usual) else 0.0)
        elif detector.dimensions == 1 and detector.expects_level and abs(value - expected) <= MAX_VALUE:
            excursion.depart(DEPARTURE, value, expected)
            s["drifts"] = detector.subject == "member"
        excursion.apply(self._precedents.get(series, ()))
        return excursion

    def _collect(self, excursion: Excursion, values: Vector) -> None:
        """Add to a shape's samples. If it has had its verdict already, the detector gets the rest now."""
        if (missing := excursion.wanted - len(excursion.samples)) <= 0:
            return
        samples = _present(values)
        excursion.samples = np.concatenate([excursion.samples, samples[:missing]])
        precedents = self._precedents.get(excursion.series, ())
        if len(samples) and any(excursion.is_of(each.anomaly) for each in precedents):
            grown = [
                each._replace(anomaly=dataclasses.replace(each.anomaly, samples=excursion.samples))
                if excursion.is_of(each.anomaly)
                else each
                for each in precedents
            ]
            self._precedents = {**self._precedents, excursion.series: grown}
            self._teach()
            if excursion.record["muted"] and len(samples) >= missing:
                excursion.record["muted"] = 0.0
                self.acquit([excursion.series])


def _present(values: Vector) -> Vector:
    present: Vector = values[np.abs(values) <= MAX_VALUE]
    return present
