"""A pipeline profiles the series of one source, and runs the detectors that suit them.

A block is scored in parts. Each part ends where a profile changes, and the detectors are then assigned
anew. The rates of counters go through a second pipeline, which profiles and judges them like any series.
"""

import dataclasses
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgewatch.agent.block import Block
from edgewatch.agent.engine.auto.assignment import NO_SHARE, Assigner, Key, Profile
from edgewatch.agent.engine.auto.events import Event, Gone, Hit, Recovery
from edgewatch.agent.engine.auto.methods import METHODS
from edgewatch.agent.engine.auto.running import RunningDetector
from edgewatch.agent.engine.auto.tolerance import Tolerance
from edgewatch.agent.engine.series_tracker import SeriesTracker
from edgewatch.agent.engine.verdicts.anomaly import Precedent
from edgewatch.agent.traits import Traits
from edgewatch.detectors.core.base import require_finite
from edgewatch.detectors.kernels import Matrix, Vector, as_floats
from edgewatch.detectors.profile import KINDS, Profiler, Readings

_STEADY_SHARE = 0.02  # In a series that hardly ever changes, a change under this share of it is no fault.


@dataclass
class Node:
    """This is what all the pipelines of a node share."""

    series: int = 0
    """How many series are being judged."""
    taken: Counter[str] = field(default_factory=Counter)
    """How many series each method has."""
    precedents: Sequence[Precedent] = ()
    tolerance: Tolerance = field(default_factory=Tolerance)


class Results(NamedTuple):
    """This is what a pipeline found in one block."""

    events: list[Event]
    scores: list[tuple[str, tuple[str, ...], int, Matrix]]
    """Each part has its method, its series and its first row. The next block may overwrite the scores."""

    def copy_scores(self, first: int) -> None:
        """Keep the scores from this index on, as their detectors are about to go on to further rows."""
        self.scores[first:] = [(*part[:3], part[3].copy()) for part in self.scores[first:]]


class Pipeline:
    """It takes the series for which `traits_of` gives traits."""

    def __init__(self, traits_of: Callable[[str], Traits | None], node: Node, of_rates: bool = False) -> None:
        self._traits_of = traits_of
        self._node = node
        self._of_rates = of_rates
        self.names: tuple[str, ...] = ()
        self.profiler = Profiler()
        self.detectors: dict[Key, RunningDetector] = {}
        self.rates: Pipeline | None = None
        self._tracker = SeriesTracker(traits_of)
        self._traits: list[Traits] = []
        self._assigner = Assigner((), ())
        self._offered: tuple[str, ...] | None = None
        self._counters: tuple[str, ...] = ()
        self._counter_columns: NDArray[np.intp] = np.zeros(0, np.intp)
        self._route: NDArray[np.intp] | None = None
        self._active: list[RunningDetector] = []
        self._readings = Readings.blank(0, 0)
        self._is_assigned = False
        self._share = Node()

    def feed(self, block: Block, results: Results, offset: int = 0) -> None:
        """Score a block, and add what it finds to `results`, with `offset` added to each row."""
        if self._offered is None or not block.is_named(self._offered):
            results.events.extend(self._follow(block, offset))
        if self.names:
            self._score_in_parts(block, results, offset)
        if self._tracker.due_at <= block.times.item(-1):
            results.events.extend(self.forget(block.times, offset))

    @property
    def due_at(self) -> float:
        """The time at which it next forgets an absent series."""
        return self._tracker.due_at

    def forget(self, times: Vector, offset: int = 0) -> list[Event]:
        """Drop the series that have been absent for too long by the last of these times."""
        events: list[Event] = []
        while (due_at := self.due_at) <= times[-1]:
            self._tracker.forget(due_at)
            row, kept = offset + int((times >= due_at).argmax()), set(self._tracker.names)
            events += [Gone(row, series, due_at) for series in self.names if series not in kept]
            self._set_series(self._tracker.names)
            self._offered = None
            events += self._assign(offset + len(times) - 1)
        return events

    def running(self) -> Iterator[RunningDetector]:
        """Give all its detectors, those of the rates too."""
        yield from self.detectors.values()
        yield from self.rates.running() if self.rates else ()

    def _score_in_parts(self, block: Block, results: Results, offset: int) -> None:
        times, samples = as_floats(block.times), as_floats(self._routed(block.values))
        require_finite(times)  # The profiler sees to the samples.
        if self._readings.values.shape != samples.shape:
            self._readings = Readings.blank(*samples.shape)
        readings, start = self._readings, 0
        while start < len(times):
            if not self._is_assigned:
                results.events.extend(self._assign(offset + start))
            changed_at = self.profiler.advance(times, samples, start, readings)
            end, self._is_assigned = changed_at or len(times), not changed_at
            if end - start == len(times):
                self._score(times, readings, results, offset)
            else:
                part, first = Readings(*(matrix[start:end] for matrix in readings)), len(results.scores)
                self._score(times[start:end], part, results, offset + start)
                results.copy_scores(first)
            start = end

    def profiles(self) -> list[Profile]:
        verdicts = self.profiler.verdicts()
        return list(map(Profile.of, self.names, self._traits, verdicts))

    def warming_up(self) -> int:
        """Return how many series have reported, but too little for `novelty`, which learns them all."""
        if not (novelty := self.detectors.get(("novelty", ""))) or novelty.runner.subjects != self.names:
            return 0
        return int((novelty.runner.detector.unready() & (self.profiler.fields["pace"]["seen"] > 0)).sum())

    def resume_condition(self, method: str, series: str) -> bool:
        """Note a lasting condition of an earlier run, and return whether a detector still has that series."""
        if running := self.detector_of(method, series):
            running.conditions[series] = -1.0
        return running is not None

    def detector_of(self, method: str, series: str) -> RunningDetector | None:
        """Return the detector of a method that has a series. That of its rate comes first."""
        found = [
            each for each in self.running() if each.method.name == method and series in each.runner.subjects
        ]
        return found[-1] if found else None

    def save(self) -> dict[str, Any]:
        return {
            "series": self.names,
            "profiles": self.profiler.to_stored(),
            "detectors": [[*key, running.save()] for key, running in self.detectors.items()],
            "rates": self.rates and self.rates.save(),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Continue from what `save` gave. With no profiles, as before format 3, `novelty` gives the ages."""
        for method, group, learned in saved["detectors"]:
            self._add_detector(method, group).restore(learned)
        if "profiles" in saved:
            self.names = tuple(saved["series"])
            self.profiler.from_stored(saved["profiles"])
        elif novelty := self.detectors.get(("novelty", "")):
            self.names = novelty.runner.subjects
            self.profiler.reindex([None] * len(self.names))
            self.profiler.fields["pace"]["age_s"] = novelty.runner.detector.fields["features"]["age_s"]
        if len(self.profiler.state) != len(self.names):
            raise ValueError("the saved state does not fit its series")
        self._tracker.restore(self.names)
        self._set_series(self.names)
        if saved.get("rates"):
            self._rates_pipeline().restore(saved["rates"])

    def _add_detector(self, method: str, group: str) -> RunningDetector:
        running = self.detectors[method, group] = RunningDetector(METHODS[method], group)
        running.set_precedents(self._node.precedents, self._node.tolerance)
        return running

    def _follow(self, block: Block, row: int) -> list[Gone]:
        """Follow a change in the source's series, and return those for which there is no more room."""
        earlier, time = self.names, float(block.times[0])
        self._offered = block.names
        self._tracker.update("", filter(self._traits_of, block.names), time)
        if self._tracker.names != self.names:
            self._set_series(self._tracker.names)
        given = {name: column for column, name in enumerate(block.names)}
        direct = block.names == self.names
        self._route = None if direct else np.array([given.get(name, -1) for name in self.names], np.intp)
        return [Gone(row, series, time) for series in sorted(set(earlier).difference(self.names))]

    def _set_series(self, names: tuple[str, ...]) -> None:
        traits = {name: found for name in names if (found := self._traits_of(name))}
        indexes = {name: index for index, name in enumerate(self.names)}
        self.profiler.reindex([indexes.get(name) for name in traits])
        self.profiler.fields["given"][:] = [KINDS.index(each.kind or "unknown") for each in traits.values()]
        self.names, self._is_assigned = tuple(traits), False
        distinct: dict[Traits, Traits] = {}  # Most series have equal traits, and can share one object.
        self._traits = [distinct.setdefault(each, each) for each in traits.values()]
        self._assigner = Assigner(self.names, self._traits)

    def _routed(self, values: Matrix) -> Matrix:
        if self._route is None:
            return values
        routed = values.take(self._route, axis=1)
        routed[:, self._route < 0] = np.nan
        return routed

    def _assign(self, row: int) -> list[Recovery]:
        """Give each detector its series, and end the conditions of those that it loses."""
        declared = np.array([traits.least_change for traits in self._traits])
        least_changes = np.where(declared, declared, _STEADY_SHARE * self.profiler.fields["steady_value"])
        periods_s, switches = self.profiler.periods_s(), self.profiler.fields["cycling"]["switch"]
        node, recoveries = self._node, []
        node.series -= self._share.series
        node.taken -= self._share.taken
        before = node.taken.copy()
        assigned, counters = self._assigner.assign(self.profiler.verdicts(), self._series_of, node.taken)
        for key in self.detectors | assigned:
            running, share = self.detectors.get(key) or self._add_detector(*key), assigned.get(key, NO_SHARE)
            running.assign(self.names, share)
            names, own = running.runner.subjects, share.columns
            running.runner.detector.set_least_changes(least_changes[own].tolist())
            running.runner.detector.prime(periods_s[own], switches[own])
            node.taken[key[0]] += len(names)
            for series in [series for series in running.conditions if series not in names]:
                del running.conditions[series]
                recoveries.append(Recovery(running.method, row, series, "new-normal"))
        # The order is fixed, so that a restored run meets its events as an unbroken one does.
        self._active = [running for _, running in sorted(self.detectors.items()) if running.runner.subjects]
        started = 0 if self._of_rates else int(np.count_nonzero(self.profiler.fields["pace"]["age_s"]))
        self._share = Node(started, node.taken - before)
        node.series += started
        if not self._of_rates:
            self._counters = tuple(self.names[column] for column in counters.tolist())
            self._counter_columns = counters
        return recoveries + (self.rates._release(self._counters, row) if self.rates else [])

    def _series_of(self, method: str) -> tuple[str, ...]:
        running = self.detectors.get((method, ""))
        return running.runner.subjects if running else ()

    def _release(self, kept: tuple[str, ...], row: int) -> list[Recovery]:
        """Drop the rates of the series that are no longer counters."""
        names = tuple(name for name in self.names if name in kept)
        if names == self.names:
            return []
        self._tracker, self._offered = SeriesTracker(self._traits_of), None
        self._tracker.restore(names)
        self._set_series(names)
        return self._assign(row)

    def _score(self, times: Vector, readings: Readings, results: Results, offset: int) -> None:
        crowd = self._node.series or 1
        for running in self._active:
            if running.score(times, readings, crowd):
                results.events.extend(running.events(times, readings, offset))
            scores = running.scores.score
            results.scores.append((running.method.name, running.runner.subjects, offset, scores))
        if self._counters:
            rates = Block(self._counters, times, readings.rates.take(self._counter_columns, axis=1))
            first = len(results.events)
            self._rates_pipeline().feed(rates, results, offset)
            for k, event in enumerate(results.events[first:], first):
                if isinstance(event, Hit):
                    total = readings.values[event.row - offset, self.names.index(event.series)]
                    results.events[k] = _about_total(event, float(total))

    def _rates_pipeline(self) -> "Pipeline":
        self.rates = self.rates or Pipeline(self._traits_of_rate, self._node, of_rates=True)
        return self.rates

    def _traits_of_rate(self, series: str) -> Traits | None:
        traits = self._traits_of(series)
        return Traits(traits.source) if traits else None


def _about_total(hit: Hit, total: float) -> Hit:
    """An alert gives the counter's own reading. Where it speaks of a level, that is the rise an hour."""
    found = hit.finding
    if found.feature == "run-level":
        found = dataclasses.replace(found, feature="rise")
    elif found.detector in ("novelty", "forecast", "joint", "siblings", "stuck"):
        found = dataclasses.replace(found, feature="rise", measured=found.value, usual=found.expected)
    return hit._replace(finding=dataclasses.replace(found, value=total, expected=None))
