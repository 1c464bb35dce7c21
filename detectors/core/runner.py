"""The runner keeps one detector and its episodes in step with subjects that come and go.

The agent runs it on series, and the collector on the nodes of a site. It does no I/O and reads no clock.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from edgewatch.detectors.core import episodes
from edgewatch.detectors.core.base import Detector, Positions
from edgewatch.detectors.kernels import Codes, Matrix, Vector


class Transition(NamedTuple):
    """A subject's episode began, worsened or ended at a row."""

    row: int
    subject: str
    column: int
    """The subject's column in the scores."""
    resolved: bool
    time: float | None = None
    """A timer ran out at this time, since the row before. None means that the row's own score did it."""


class NamedDetector:
    """A detector whose subjects have names. Each keeps its state when others change."""

    def __init__(self, make_detector: Callable[[int], Detector[Any]], dimensions: int = 1) -> None:
        """`make_detector` gives a new detector for subjects of a number of dimensions."""
        self._make_detector = make_detector
        self.detector = make_detector(dimensions)
        self.subjects: tuple[str, ...] = ()

    def set_subjects(self, names: Iterable[str], dimensions: int, positions: Positions) -> set[str]:
        """Change the subjects, and return the earlier ones whose state was dropped.

        A change in the number of dimensions takes a new detector, and so drops them all.
        """
        names, earlier = tuple(names), self.subjects
        if replaced := dimensions != self.detector.dimensions:
            self.detector = self._make_detector(dimensions)
        if replaced or names != earlier:
            indexes = {} if replaced else {name: index for index, name in enumerate(earlier)}
            self._reindex([indexes.get(name) for name in names])
            self.subjects = names
        self.detector.set_members(names, positions)
        return set(earlier).difference(() if replaced else names)

    def save(self) -> dict[str, Any]:
        """Return what the detector has learned, in the form that is stored."""
        return self.detector.to_stored()

    def restore(
        self, names: Iterable[str], dimensions: int, positions: Positions, learned: Mapping[str, Any] | None
    ) -> None:
        """Continue from what `save` gave for these subjects. Raises ValueError if it does not fit them."""
        self.detector, self.subjects = self._make_detector(dimensions), tuple(names)
        self._reindex([None] * len(self.subjects))
        if learned is not None:
            self.detector.from_stored(learned)
        if len(self.detector.state) != len(self.subjects):
            raise ValueError("the saved state does not fit its series")
        self.detector.set_members(self.subjects, positions)

    def _reindex(self, origins: Sequence[int | None]) -> None:
        self.detector.reindex(origins)


class Runner(NamedDetector):
    """Each subject also has an episode, which it keeps or loses with its state."""

    def __init__(
        self,
        make_detector: Callable[[int], Detector[Any]],
        episode: episodes.Settings,
        dimensions: int = 1,
        has_timers: bool = False,
    ) -> None:
        super().__init__(make_detector, dimensions)
        self.episodes = episodes.Episodes(episode, self.detector, has_timers)

    def _reindex(self, origins: Sequence[int | None]) -> None:
        super()._reindex(origins)
        self.episodes.reindex(origins)

    def reopen(self, subject: str, score: float) -> None:
        """Continue an episode that an earlier run announced at this score."""
        self.episodes.reopen(self.subjects.index(subject), score)

    def transitions(self, times: Vector, scores: Matrix, kinds: Codes | None = None) -> list[Transition]:
        """Follow the episodes through the next scores, and return their changes in the order of time."""
        marks, found = self.episodes.mark(times, scores, kinds), []
        for codes in marks.before_row, marks.at_row:
            for row, column in np.argwhere(codes).tolist() if np.count_nonzero(codes) else ():
                time = None if codes is marks.at_row else float(marks.times[row, column])
                resolved = bool(codes[row, column] == episodes.RESOLVED)
                found.append(Transition(row, self.subjects[column], column, resolved, time))
        found.sort(key=lambda each: (each.row, math.inf if each.time is None else each.time))
        return found
