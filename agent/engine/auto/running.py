"""One detector of the default set runs on the series that it was given, and turns scores into events."""

import dataclasses
import functools
import math
import pkgutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from edgewatch.agent.engine.auto.assignment import ANGLES, Columns, Share
from edgewatch.agent.engine.auto.events import Hit, Recovery
from edgewatch.agent.engine.auto.jobs import Jobs
from edgewatch.agent.engine.auto.methods import Method
from edgewatch.agent.engine.auto.tolerance import Tolerance, widen
from edgewatch.agent.engine.finding import Finding
from edgewatch.agent.engine.verdicts.anomaly import Precedent
from edgewatch.agent.engine.verdicts.follower import Calm, Follower
from edgewatch.detectors import DETECTORS
from edgewatch.detectors.core.base import ADOPTED, Scores
from edgewatch.detectors.core.excursions import CLEAR
from edgewatch.detectors.core.runner import NamedDetector
from edgewatch.detectors.core.weighing import has_alarm, weigh
from edgewatch.detectors.kernels import Matrix, Vector
from edgewatch.detectors.profile import Readings
from edgewatch.transports.messages.alert import Ending

# A lasting condition is reported again when it has grown by this factor, or after this time, in case the
# budget held it back. Reporting every row would cost far more than scoring it.
_GROWTH, _REPEAT_S = 1.1, 600.0
_NO_CAUTIONS = np.zeros((0, 0))


class RunningDetector:
    """Its scores are weighted, so that 1 is the alarm level of the whole default set."""

    def __init__(self, method: Method, group: str) -> None:
        self.method = method
        detector = pkgutil.resolve_name(DETECTORS[method.name])
        settings = detector.Settings(**method.settings)
        if (method.name, group) == ("forecast", ANGLES):
            settings = dataclasses.replace(settings, modulus=360.0)
        self.runner = NamedDetector(functools.partial(detector, settings))
        self.follower = Follower(method.name, self.runner, Calm(method.calm_s, method.calm_samples))
        self.weights: Vector = np.zeros(0)
        """The weight of each series, or NaN for one that it learns but does not judge."""
        self.conditions: dict[str, float] = {}
        """The series that are in a lasting condition. Each has a mark of how that was last reported."""
        self.scores = Scores.empty(0, 0)
        """The scores of the last rows. The next rows overwrite them, if they are as many."""
        self._is_novelty = method.name == "novelty"
        self._jobs = Jobs({})
        self._columns: Columns | None = None
        self._crowd = 0
        self._factors = self.weights
        self._tolerance = Tolerance()
        self._margins: Vector | None = None

    def assign(self, names: tuple[str, ...], share: Share) -> None:
        """Take a share of the readings, whose columns have these names."""
        subjects = tuple(map(names.__getitem__, share.columns.tolist()))
        if subjects != self.runner.subjects:
            self.runner.set_subjects(subjects, 1, {})
            self.follower.set_columns(subjects)
            self._jobs.keep_only(subjects)
        self.weights = np.where(share.weights > 0, share.weights, math.nan)
        self._columns = None if subjects == names else share.columns
        self._crowd = 0

    def set_precedents(self, precedents: Sequence[Precedent], tolerance: Tolerance) -> None:
        self.follower.set_precedents(precedents)
        self._tolerance, self._crowd = tolerance, 0

    def acquit(self, series: Collection[str]) -> None:
        """Forget the conditions of these series, so that one that is no false alarm is reported anew."""
        self.follower.acquit(series)
        for name in series:
            self.conditions.pop(name, None)

    def save(self) -> dict[str, Any]:
        return {
            "subjects": self.runner.subjects,
            "learned": self.runner.save(),
            "jobs": dict(self._jobs.changes),
            "excursions": self.follower.save(),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.runner.restore(saved["subjects"], 1, {}, saved["learned"])
        self._jobs = Jobs(saved.get("jobs", {}))
        self.follower.restore(saved.get("excursions", {}))
        self.follower.set_columns(self.runner.subjects)

    def score(self, times: Vector, readings: Readings, crowd: int) -> bool:
        """Score some rows, and tell whether they may hold events. `crowd` is the node's number of series."""
        if crowd != self._crowd:
            self._crowd, self._factors = crowd, self.weights / crowd**self.method.crowd_power
            self._margins = self._tolerance.margins(self.runner.subjects) if self._is_novelty else None
        values, scores = self._own(readings.values), self.scores
        if scores.score.shape != values.shape:
            scores = self.scores = Scores.empty(*values.shape)
        self.runner.detector.score_into(times, values, scores)
        cautions = self._own(readings.cautions) if self._is_novelty else _NO_CAUTIONS
        is_high = weigh(scores.score, self._factors, cautions)
        if self._margins is not None:
            widen(scores, self._margins)
        standings = self.follower.follow(times, values, scores, is_high and has_alarm(scores.score))
        return is_high or standings is not None or bool(self.conditions)

    def events(self, times: Vector, readings: Readings, offset: int) -> Iterator[Hit | Recovery]:
        """Give the events in the rows that were just scored. `offset` is added to their rows."""
        scores = self.scores
        if not self.method.conditions:
            for row, index in np.argwhere(scores.score >= CLEAR).tolist():
                if self.method.learns_jobs and not self._is_real(row, index):
                    series, score = self.runner.subjects[index], float(scores.score[row, index])
                    scores.score[row, index] = self._jobs.discount(series, float(times[row]), score)
                if scores.score[row, index] >= CLEAR:
                    yield self._hit(readings, scores, row, index, offset)
            return
        names = self.runner.subjects
        alarming = np.flatnonzero((scores.score >= 1).any(axis=0)).tolist()
        for index in sorted({*alarming, *map(names.index, self.conditions)}):
            for row, lasts in self._changes(names[index], times, scores.score[:, index]):
                if lasts:
                    yield self._hit(readings, scores, row, index, offset)
                else:
                    ended: Ending = "new-normal" if scores.cause[row, index] == ADOPTED else "recovered"
                    yield Recovery(self.method, offset + row, names[index], ended)

    def _is_real(self, row: int, index: int) -> bool:
        """Return whether a series is in an excursion like one that has been called a real fault."""
        excursion = self.follower.at(row, index)
        return excursion is not None and excursion.is_real

    def _changes(self, series: str, times: Vector, scores: Vector) -> Iterator[tuple[int, bool]]:
        """Give the rows at which a series' condition is reported, with True, or ends, with False."""
        rows = np.flatnonzero((scores >= 1) | (scores < CLEAR))
        levels = np.floor(np.log(np.maximum(scores[rows], 1)) / math.log(_GROWTH))
        marks = np.where(scores[rows] >= 1, 1 + levels + 100 * (times[rows] // _REPEAT_S % 1000), 0)
        before = np.append(self.conditions.get(series, 0.0), marks[:-1])
        for row, mark in zip(rows[marks != before].tolist(), marks[marks != before].tolist(), strict=True):
            if mark:
                self.conditions[series] = mark
            else:
                del self.conditions[series]
            yield row, bool(mark)

    def _hit(self, readings: Readings, scores: Scores, row: int, index: int, offset: int) -> Hit:
        detector = self.runner.detector
        column = index if self._columns is None else self._columns[index]
        measured, usual = detector.evidence(row, index)
        finding = Finding(
            row=offset + row,
            episode=None,
            state="firing",
            detector=self.method.name,
            series=self.runner.subjects[index],
            value=float(readings.values[row, column]),
            score=float(scores.score[row, index]),
            expected=float(scores.expected[row, index]),
            feature=detector.explain(int(scores.cause[row, index])).feature,
            measured=measured,
            usual=usual,
        )
        override_score = max(self.method.override_score / self._crowd**self.method.crowd_power, 1.0)
        override_score = 1.0 if self._is_real(row, index) else override_score
        interval_s = float(readings.intervals_s[row, column])
        return Hit(self.method, finding, override_score, interval_s, self.follower.at(row, index))

    def _own(self, matrix: Matrix) -> Matrix:
        return matrix if self._columns is None else matrix.take(self._columns, axis=1)
