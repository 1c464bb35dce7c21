"""A history is a bounded snapshot of the fleet's recent episodes, in columns. Each method works on one."""

import math
from array import array
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edgewatch.collector.storage import recent
from edgewatch.collector.storage.recent import OPEN, Episode
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.topics import Origin

HOUR_S = 3600.0
DAY_S = 86_400.0
MAX_DAYS = 30
"""A history goes back this far. Further would find rarer patterns, and show mended ones for longer."""
MAX_EPISODES = 200_000
"""A history holds this many episodes, which bounds each method's work. A busier fleet gets fewer days."""

Tags = Mapping[str, str]
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Texts:
    """This is a column of text. Row i reads `names[codes[i]]`."""

    codes: Indices
    names: tuple[str, ...]

    def equals(self, name: str) -> Mask:
        """Return which rows have this text."""
        rows: Mask = self.codes == (self.names.index(name) if name in self.names else -1)
        return rows

    def take(self, rows: Indices | Mask) -> "Texts":
        return Texts(self.codes[rows], self.names)

    def replaced(self, rows: Mask, name: str) -> "Texts":
        """Return the column with this text in these rows."""
        names = self.names if name in self.names else (*self.names, name)
        return Texts(np.where(rows, names.index(name), self.codes), names)


@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """This has every episode that began from `since` to `until`, a row each, in order of start.

    The columns are the fields of `Episode`. Its nodes include those that had no episode.
    """

    since: float
    until: float
    nodes: tuple[Origin, ...]
    tags: tuple[Tags, ...]
    """These are the tags of each of `nodes`."""
    node: Indices
    """This is each episode's index in `nodes`."""
    start: Floats
    length_s: Floats
    ended: Texts
    detector: Texts
    series: Texts
    """A silence has the empty series, so that the silences of all nodes are alike."""
    verdict: Texts
    is_silence: Mask
    """These rows are the collector's alerts that a node fell silent. All others are a node's own."""

    def __len__(self) -> int:
        return len(self.start)

    @property
    def days(self) -> float:
        return (self.until - self.since) / DAY_S

    def take(self, rows: Indices | Mask) -> "History":
        """Return a history of these rows, with the same nodes and span."""
        return replace(
            self,
            node=self.node[rows],
            start=self.start[rows],
            length_s=self.length_s[rows],
            ended=self.ended.take(rows),
            detector=self.detector.take(rows),
            series=self.series.take(rows),
            verdict=self.verdict.take(rows),
            is_silence=self.is_silence[rows],
        )

    def between(self, since: float, until: float) -> "History":
        """Return the episodes that began in this span, as they stood at its end."""
        part = self.take((self.start >= since) & (self.start <= until))
        is_open = part.start + part.length_s > until
        return replace(
            part,
            since=min(max(since, self.since), until),
            until=until,
            length_s=np.where(is_open, math.inf, part.length_s),
            ended=part.ended.replaced(is_open, OPEN),
        )


def read(store: Store, nodes: Mapping[Origin, Tags], now: float, days: float = MAX_DAYS) -> History:
    """Return the history of the store's owned sites. A node that is not in `nodes` has no tags.

    Pass fewer `days` if alerts are kept for less. The history begins no earlier than its first episode, since
    nothing says that the collector was listening before that.
    """
    columns = _Columns(nodes)
    since = recent.read(store, now - min(days, MAX_DAYS) * DAY_S, MAX_EPISODES, columns.add)
    history = columns.history(since, now)
    return history.between(float(history.start[0]) if len(history) else now, now)


def from_episodes(
    episodes: Iterable[Episode], nodes: Mapping[Origin, Tags], since: float, until: float
) -> History:
    """Return the history of these episodes, which may come in any order."""
    columns = _Columns(nodes)
    for episode in episodes:
        columns.add(episode)
    return columns.history(since, until)


class _Columns:
    """This gathers episodes without keeping an object for each."""

    def __init__(self, nodes: Mapping[Origin, Tags]) -> None:
        self._tags = nodes
        self._nodes = {origin: index for index, origin in enumerate(sorted(nodes))}
        self._names: tuple[dict[str, int], ...] = ({}, {}, {}, {})
        self._times = array("d")
        self._codes = array("i")

    def add(self, episode: Episode) -> None:
        series = "" if episode.is_silence else episode.series
        texts = episode.ended, episode.detector, series, episode.verdict
        self._times.extend((episode.start, episode.length_s))
        self._codes.extend((self._nodes.setdefault(episode.origin, len(self._nodes)), episode.is_silence))
        for names, text in zip(self._names, texts, strict=True):
            self._codes.append(names.setdefault(text, len(names)))

    def history(self, since: float, until: float) -> History:
        start, length_s = np.asarray(self._times).reshape(-1, 2).T
        node, is_silence, *codes = np.asarray(self._codes, dtype=np.intp).reshape(-1, 6).T
        ended, detector, series, verdict = map(Texts, codes, map(tuple, self._names))
        history = History(
            since=since,
            until=until,
            nodes=tuple(self._nodes),
            tags=tuple(self._tags.get(origin, {}) for origin in self._nodes),
            node=node,
            start=start,
            length_s=length_s,
            ended=ended,
            detector=detector,
            series=series,
            verdict=verdict,
            is_silence=is_silence.astype(bool),
        ).take(np.lexsort((node, start)))
        starts = history.start[history.start <= until]
        if len(starts) > MAX_EPISODES:
            since = max(since, math.nextafter(starts[-MAX_EPISODES - 1], math.inf))
        return history.between(since, until)
