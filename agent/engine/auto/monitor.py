"""This monitor runs the default set: a pipeline for each source, and the incidents that their events make."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np

from edgewatch.agent.block import Block
from edgewatch.agent.engine.auto.budget import AlertBudget
from edgewatch.agent.engine.auto.description import describe
from edgewatch.agent.engine.auto.events import Event
from edgewatch.agent.engine.auto.incidents import Incidents, SeriesIncident
from edgewatch.agent.engine.auto.methods import METHODS
from edgewatch.agent.engine.auto.pipeline import Node, Pipeline, Results
from edgewatch.agent.engine.auto.running import RunningDetector
from edgewatch.agent.engine.auto.settings import NAME
from edgewatch.agent.engine.auto.tolerance import Tolerance
from edgewatch.agent.engine.finding import Finding
from edgewatch.agent.engine.monitor import Description, Judge
from edgewatch.agent.engine.routing import RoutedDetector
from edgewatch.agent.engine.rule import Rule
from edgewatch.agent.engine.verdicts.anomaly import Anomaly, Precedent
from edgewatch.agent.traits import Traits
from edgewatch.detectors.kernels import Vector
from edgewatch.transports.messages.alert import Alert


class AutoMonitor:
    """A `ScoringMonitor` for the default set."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self._budget = AlertBudget(rule.settings.alerts_per_day, self._device_of)
        self._node = Node()
        self._pipelines: dict[str, Pipeline] = {}
        self._incidents: dict[str, dict[str, Incidents]] = defaultdict(dict)
        """By source, and then by the source that a series' name gives, since a recording may hold several."""
        self._last: dict[str, tuple[int, Results]] = {}
        """The number of rows in each source's last block, and its results."""

    @property
    def name(self) -> str:
        return self.rule.name

    @property
    def idle(self) -> bool:
        return not any(self._pipelines[source].names for source in self._last)

    def warming_up(self) -> int:
        return sum(self._pipelines[source].warming_up() for source in self._last)

    def describe(self) -> Iterator[Description]:
        for source in self._last:
            yield from describe(self._pipelines[source])

    def feed(self, source: str, block: Block) -> list[Finding]:
        if math.isnan(self._budget.started_at):
            self._budget.started_at = float(block.times[0])
        results = Results([], [])
        self._pipeline(source).feed(block, results)
        self._last[source] = len(block.times), results
        return self._follow(source, block, results.events)

    def due_at(self, source: str) -> float:
        due_at = self._pipelines[source].due_at if source in self._pipelines else math.inf
        for incidents in self._incidents[source].values():
            if incidents.open:
                due_at = min(due_at, incidents.due_at)
        return due_at

    def advance(self, source: str, now: float) -> list[Finding]:
        block = Block((), np.array([now]), np.zeros((1, 0)))
        return self._follow(source, block, self._pipeline(source).forget(block.times))

    def flush(self, source: str) -> list[Finding]:
        return self._named(found for each in self._incidents[source].values() for found in each.flush())

    def scores(self, source: str, complete: bool) -> Iterator[tuple[str, Vector]]:
        if source not in self._last:
            return
        rows, results = self._last[source]
        columns: dict[tuple[str, str], Vector] = {}
        if complete:
            blank = np.full(rows, np.nan)
            columns = {(method, name): blank for method in METHODS for name in self._pipelines[source].names}
        filled = set()
        for method, names, first, scores in results.scores:
            for name, column in zip(names, scores.T, strict=True):
                if (key := (method, name)) in filled:
                    np.fmax(part := columns[key][first : first + len(column)], column, out=part)
                else:
                    filled.add(key)
                    columns[key] = np.full(rows, np.nan)
                    columns[key][first : first + len(column)] = column
        for (method, name), column in columns.items():
            yield f"{method}:{name}", column

    def judge_of(self, episode: Hashable) -> Judge | None:
        leader = cast("SeriesIncident", episode).leader
        running = self._detector_of(leader.detector, leader.series)
        return (running.runner.detector, leader.series, running.runner.subjects) if running else None

    def set_precedents(self, precedents: Sequence[Precedent]) -> None:
        self._node.precedents, self._node.tolerance = precedents, Tolerance(precedents, self._device_of)
        for running in self._running():
            running.set_precedents(precedents, self._node.tolerance)

    def dismiss(self, episode: Hashable) -> Finding:
        incident = cast("SeriesIncident", episode)
        for running in self._running():
            running.acquit(incident.series)
        self._budget.refund(incident.leader.series)
        holders = (each for by_name in self._incidents.values() for each in by_name.values())
        return self._named([next(each for each in holders if incident in each.open).dismiss(incident)])[0]

    def insist(self, anomaly: Anomaly) -> None:
        if running := self._detector_of(anomaly.method, anomaly.series):
            running.follower.insist(anomaly)

    def teachable(self) -> RoutedDetector | None:
        return None

    def save(self, with_timers: bool) -> dict[str, Any]:
        sources = {source: pipeline.save() for source, pipeline in self._pipelines.items()}
        return {
            "sources": sources,
            "recent_alerts": self._budget.save(),
            "started_at": self._budget.started_at,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        sources = dict(saved.get("sources", {}))
        for source, *detector in saved.get("seats", ()):  # Formats 1 and 2 had detectors and no profiles.
            sources.setdefault(source, {"detectors": []})["detectors"].append(detector)
        for source, learned in sources.items():
            self._pipeline(source).restore(learned)
        self._budget.started_at = saved.get("started_at", 0.0)
        for time, series in saved["recent_alerts"]:
            self._budget.spend(time, frozenset(series))

    def could_raise(self, alert: Alert) -> bool:
        ours = alert.detector in METHODS if self.rule.name == NAME else alert.detector == self.rule.name
        return ours and self._traits_of(alert.series) is not None

    def resume(self, alert: Alert) -> Finding | None:
        if not self.could_raise(alert):
            return None
        holders = (source for source, pipeline in self._pipelines.items() if alert.series in pipeline.names)
        source = next(holders, alert.series.partition(".")[0])
        conditions = [method for method in METHODS.values() if method.conditions]
        method = next(
            (m.name for m in conditions if alert.feature in m.conditions or alert.detector == m.name), None
        )
        lasts = method is not None and self._pipeline(source).resume_condition(method, alert.series)
        # A named default set's alerts do not tell their method, and `novelty` has every series.
        leader = method or (alert.detector if alert.detector in METHODS else "novelty")
        running = self._pipeline(source).detector_of(leader, alert.series)
        leading = running.follower.resume(alert.series, alert) if running else None
        incident = self._incidents_of(source, alert.series).resume(alert, method, lasts, leading)
        return dataclasses.replace(incident.leader, episode=incident, excursions=incident.excursions)

    def _follow(self, source: str, block: Block, found: Iterable[Event]) -> list[Finding]:
        events: dict[Incidents, list[Event]] = {
            each: [] for each in self._incidents[source].values() if each.open
        }
        for event in found:
            events.setdefault(self._incidents_of(source, event.series), []).append(event)
        if not events:
            return []
        can_gather = self._node.series > 1
        return self._named(
            finding for each, own in events.items() for finding in each.feed(block, own, can_gather)
        )

    def _running(self) -> Iterator[RunningDetector]:
        return (running for pipeline in self._pipelines.values() for running in pipeline.running())

    def _detector_of(self, method: str, series: str) -> RunningDetector | None:
        return next(
            filter(None, (each.detector_of(method, series) for each in self._pipelines.values())), None
        )

    def _traits_of(self, series: str) -> Traits | None:
        """Return the traits of a series, or None if the default set is to leave it alone."""
        if not self.rule.matches(series):
            return None
        traits = self.rule.traits_of(series)
        return None if traits.kind == "ignore" else traits

    def _device_of(self, series: str) -> str:
        """A device is all but the last part of a name, as in `motes.7`. The host is one device."""
        traits = self.rule.traits_of(series)
        return traits.source if traits.least_change else series.rpartition(".")[0]

    def _pipeline(self, source: str) -> Pipeline:
        if source not in self._pipelines:
            self._pipelines[source] = Pipeline(self._traits_of, self._node)
        return self._pipelines[source]

    def _incidents_of(self, source: str, series: str) -> Incidents:
        by_name, named = self._incidents[source], self.rule.traits_of(series).source
        if named not in by_name:
            by_name[named] = Incidents(self._budget, self._device_of)
        return by_name[named]

    def _named(self, findings: Iterable[Finding]) -> list[Finding]:
        """An alert names the method that raised it, unless the user has named the default set."""
        name = self.rule.name
        return [
            dataclasses.replace(f, rule=name, detector=f.detector if name == NAME else name) for f in findings
        ]
