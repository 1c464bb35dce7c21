"""Routing connects the columns of each source's blocks to the columns of one running detector."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgewatch.agent.block import Block, last_rows
from edgewatch.agent.engine.rule import Rule, Subjects
from edgewatch.agent.engine.series_tracker import SeriesTracker
from edgewatch.detectors.core.base import MAX_VALUE, Detector, Scores
from edgewatch.detectors.core.runner import Runner
from edgewatch.detectors.kernels import Matrix, as_floats


class _Route(NamedTuple):
    """A route tells which column of a source's blocks feeds each column of a detector."""

    names: tuple[str, ...]
    origins: NDArray[np.intp]
    """For each column of the detector, the block's column, or -1."""
    absent: NDArray[np.intp]
    is_used: bool
    is_direct: bool
    """Whether the block already has the detector's columns, so that it need not be copied."""

    @classmethod
    def between(cls, names: tuple[str, ...], columns: list[str | None]) -> "_Route":
        given: dict[str | None, int] = {name: index for index, name in enumerate(names)}
        origins = np.array([given.get(name, -1) for name in columns], np.intp)
        absent = np.flatnonzero(origins < 0)
        is_used = len(absent) < len(origins)
        return cls(names, origins, absent, is_used, is_used and names == tuple(columns))


class RoutedDetector:
    """A rule's detector, whose subjects follow the series that match the rule."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.runner = Runner(rule.detector, rule.episode, has_timers=True)
        self.subjects: Subjects = {}
        self.columns: list[str | None] = []
        """The series of each of the detector's columns."""
        self.before_scoring: Callable[[], None] = lambda: None
        """This is called once the subjects are settled and before the detector sees the block."""
        self.tracker = SeriesTracker(rule.traits_of)
        self._offered: dict[str, tuple[str, ...]] = {}
        self._routes: dict[str, _Route] = {}
        self.values: Matrix = np.zeros((0, 0))
        """The samples of the last block that was scored, in the detector's columns."""
        self._latest = np.zeros(0)

    @property
    def detector(self) -> Detector[Any]:
        return self.runner.detector

    def update_series(self, source: str, names: tuple[str, ...], now: float) -> set[str] | None:
        """Follow the source's series. Return the subjects that were dropped, or None if none changed."""
        before = self._offered.get(source)
        if before is names or before == names:
            return None
        self._offered[source] = names
        self.tracker.update(source, filter(self.rule.matches, names), now)
        return self._follow_tracker()

    def forget(self, now: float) -> set[str] | None:
        """Drop the series that have been absent for too long. The result is as from `update_series`."""
        self.tracker.forget(now)
        return self._follow_tracker()

    def _follow_tracker(self) -> set[str] | None:
        self._routes.clear()
        subjects = self.rule.subjects(self.tracker.names)
        if subjects == self.subjects:
            return None
        dimensions = max(map(len, subjects.values()), default=self.detector.dimensions)
        dropped = self.runner.set_subjects(subjects, dimensions, {})
        latest = dict(zip(self.columns, self._latest, strict=True))
        self._set_columns(subjects)
        self._latest = np.array([latest.get(name, np.nan) for name in self.columns])
        return dropped

    def save(self) -> dict[str, Any]:
        return {"subjects": self.subjects, "learned": self.runner.save() if self.detector.learns else None}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Continue from what `save` gave. Raises ValueError if the state does not fit its series."""
        self._set_columns({subject: tuple(series) for subject, series in saved["subjects"].items()})
        dimensions = max(map(len, self.subjects.values()), default=1)
        self.runner.restore(self.subjects, dimensions, {}, saved["learned"])
        if len(self.subjects) * self.detector.dimensions != len(self.columns):
            raise ValueError("the saved state does not fit its series")
        self._latest = np.full(len(self.columns), np.nan)
        self.tracker.restore(filter(None, self.columns))

    def score(self, source: str, block: Block) -> Scores | None:
        """Score the block, or return None if it has no series for this detector."""
        route = self._routes.get(source)
        if route is None or not block.is_named(route.names):
            route = self._routes[source] = _Route.between(block.names, self.columns)
        if route.is_direct:
            self.values = as_floats(block.values)
        elif not route.is_used:
            return None
        else:
            self.values = as_floats(block.values.take(route.origins, axis=1))
            if len(route.absent):
                self.values[:, route.absent] = np.nan
        self.before_scoring()
        return self.runner.detector.score(block.times, self.values)

    def value(self, row: int, column: int) -> float:
        """Return a series' latest sample, as of a row of the block just scored."""
        for earlier in range(row, -1, -1):
            if abs(self.values[earlier, column]) <= MAX_VALUE:
                return float(self.values[earlier, column])
        return float(self._latest[column])

    def end_block(self, has_timers: bool) -> None:
        """Keep the latest samples for a timer, and for a member or a group, which can score without one."""
        if has_timers or self.detector.dimensions > 1 or self.rule.method.subject == "member":
            present = np.abs(self.values) <= MAX_VALUE
            last = self.values[last_rows(present), np.arange(len(self.columns))]
            self._latest = np.where(present.any(axis=0), last, self._latest)

    def _set_columns(self, subjects: Subjects) -> None:
        self.subjects = subjects
        self.columns = [name for series in subjects.values() for name in series]
