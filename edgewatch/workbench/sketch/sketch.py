"""A sketch is one recording's signals, scores and alerts, thinned for a report."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgewatch.agent.engine import Raised, Rule
from edgewatch.detectors.core.base import MAX_VALUE
from edgewatch.detectors.kernels import Vector
from edgewatch.detectors.trajectory.model import TrajectoryModel
from edgewatch.workbench.metrics import Matches
from edgewatch.workbench.playback import ScoredBlock
from edgewatch.workbench.sketch.cloud import Cloud
from edgewatch.workbench.sketch.envelope import Envelope, Peaks
from edgewatch.workbench.sketch.trail import Trail

_STRETCHES = 2048
_FEWEST_STRETCHES = 128
_CELLS = 2**16
"""The series share this many stretches, within the two limits above.

More is finer, but the page is larger.
"""
_MOST_ALERTS = 1000


class LabelledIncident(NamedTuple):
    """This is the span of time of an incident in the labels, and whether an alert found it."""

    start: float
    end: float
    is_found: bool


class Sketch:
    """A sketch is given each scored block in turn, and keeps only what the charts draw."""

    def __init__(self, title: str, names: tuple[str, ...], rules: Sequence[Rule]) -> None:
        self.title = title
        self.names = names
        self.rows = self.firing = 0
        self.span = np.inf, -np.inf
        stretches = min(max(_CELLS // len(names), _FEWEST_STRETCHES), _STRETCHES)
        self.signal = Envelope(len(names), stretches)
        self.anomalies = Envelope(len(names), stretches)
        self.scores: dict[str, Peaks] = {}
        """This has the highest score of each detector that has given any."""
        self.trails: dict[str, Trail] = {}
        self.clouds: dict[str, Cloud] = {}
        """Trails and clouds are keyed by the label of their score."""
        self.alerts: list[Raised] = []
        """Only the first `_MOST_ALERTS` are kept."""
        self.alerted: dict[str, None] = {}
        """These are the series that alerts name, in the order of their first alert."""
        self.incidents: list[LabelledIncident] = []
        self.judged_from: float | None = None
        self.false_rows: set[int] = set()
        self._columns = {name: column for column, name in enumerate(names)}
        self._multi_series_detectors = {rule.name for rule in rules if rule.method.subject != "series"}
        for rule in rules:
            if isinstance(model := getattr(rule.settings, "model", None), TrajectoryModel):
                self.trails |= {f"{rule.name}:{name}": Trail(model) for name in filter(rule.matches, names)}
            elif rule.method.subject == "group" and hasattr(rule.method, "Model"):
                for group in rule.subjects(filter(rule.matches, names)).values():
                    columns = [self._columns[name] for name in group if name]
                    if len(columns) > 1:
                        self.clouds[f"{rule.name}:{names[columns[0]]}"] = Cloud(columns)
        self._open: dict[int, list[int]] = {}

    def following(self, scored_blocks: Iterable[ScoredBlock]) -> Iterator[ScoredBlock]:
        """Pass the blocks on, taking note of each."""
        for scored in scored_blocks:
            self.add(scored)
            yield scored

    def add(self, scored: ScoredBlock) -> None:
        times = scored.block.times
        values = np.where(np.abs(scored.block.values) <= MAX_VALUE, scored.block.values, np.nan)
        self.signal.add(times, values)
        self.anomalies.add(
            times, np.where(self._find_anomalies(scored, self._follow_alerts(scored)), values, np.nan)
        )
        highest: dict[str, Vector] = {}
        for label, scores in scored.scores:
            detector, _, series = label.partition(":")
            highest[detector] = np.fmax(highest.get(detector, scores), scores)
            if trail := self.trails.get(label):
                trail.add(values[:, self._columns[series]], scores)
            if cloud := self.clouds.get(label):
                cloud.add(times, values, scores)
        for detector, scores in highest.items():
            if not np.isnan(scores).all():
                self.scores.setdefault(detector, Peaks(1, _STRETCHES)).add(times, scores[:, None])
        self.span = min(self.span[0], times.min()), max(self.span[1], times.max())
        self.rows += len(times)

    def judge(self, times: Vector, first_row: int, matches: Matches) -> None:
        """Take note of the labels, and of how the alerts fared against them."""
        self.judged_from = float(times[first_row]) if first_row else None
        self.false_rows = set(matches.false_rows)
        self.incidents = [
            LabelledIncident(times[first], times[last], row is not None)
            for (first, last), row in zip(matches.incidents, matches.found_at, strict=True)
        ]

    def ranked(self) -> list[int]:
        """Return the columns: those that alerted, then those with anomalies, then the rest."""
        alerted = [self._columns[name] for name in self.alerted]
        others = [column for name, column in self._columns.items() if name not in self.alerted]
        return alerted + sorted(others, key=lambda column: not len(self.anomalies.points(column)[0]))

    def _find_anomalies(self, scored: ScoredBlock, is_named: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Mark the anomalous samples. A score of several series counts against those that alerts name."""
        anomalous = np.zeros_like(is_named)
        shared = np.zeros(len(is_named), bool)
        for label, scores in scored.scores:
            detector, _, series = label.partition(":")
            is_own = series in self._columns and detector not in self._multi_series_detectors
            alarms = anomalous[:, self._columns[series]] if is_own else shared
            alarms |= scores >= 1
        return anomalous | (is_named & shared[:, None])

    def _follow_alerts(self, scored: ScoredBlock) -> NDArray[np.bool_]:
        """Take note of the alerts, and return where a series is named by an episode that is open."""
        is_named = np.zeros(scored.block.values.shape, bool)
        since = 0
        for row, alert in scored.alerts:
            is_named[since : row - scored.first_row, self._named()] = True
            since = row - scored.first_row
            if alert.state == "resolved":
                self._open.pop(alert.episode, None)
                continue
            names = [name for name in (alert.series, *alert.related) if name in self._columns]
            self._open.setdefault(alert.episode, []).extend(self._columns[name] for name in names)
            self.alerted |= dict.fromkeys(names)
            self.firing += 1
        is_named[since:, self._named()] = True
        self.alerts += scored.alerts[: _MOST_ALERTS - len(self.alerts)]
        return is_named

    def _named(self) -> list[int]:
        return [column for columns in self._open.values() for column in columns]
