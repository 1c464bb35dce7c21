"""A history keeps a source's latest samples whole, and the extremes of older ones, in bounded memory.

Blocks wait until there are enough to join. A joined chunk stays whole while it is recent, and then goes into
the summary, whose rows each cover a stretch of time that doubles whenever their age does. So the same rule
suits a sample an hour and ten thousand a second, and a week costs little more than a day.
"""

from collections import deque
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgewatch.agent.block import Block
from edgewatch.agent.telemetry.traces import Trace
from edgewatch.detectors.core.base import MAX_VALUE
from edgewatch.detectors.kernels import Indices, Vector

_WAITING_BLOCKS = 64
_WAITING_NUMBERS = 16_000
"""Blocks are joined once this many blocks or numbers wait. More costs less CPU, but more memory."""
_WHOLE_ROWS = 600
_WHOLE_S = 600.0
_WHOLE_BYTES = 800_000
"""Samples stay whole for that many rows and seconds, if they fit. More shows more fast strokes."""
_SUMMARY_S = 8 * 86_400
"""The summary reaches this far back, so that it has the same day of last week."""
_DETAIL = 48
"""A row of the summary covers at most its age over this. More is finer, and takes more rows."""
_SUMMARY_CELLS = 500_000
"""A source with many series gets less detail, so that it has no more than this many pairs of extremes."""


class _Chunk(NamedTuple):
    """Each row covers a stretch of time. For whole samples, both pairs of arrays are one array."""

    names: tuple[str, ...]
    starts: Vector
    ends: Vector
    lows: NDArray[np.float32]
    highs: NDArray[np.float32]

    @property
    def size(self) -> int:
        """The bytes that it takes while its samples are whole."""
        return self.ends.nbytes + self.lows.nbytes

    def spread(self, names: tuple[str, ...]) -> "_Chunk":
        """Return the same rows under the given names, with NaN for a series that it lacks."""
        if names is self.names or names == self.names:
            return self
        known = {name: column for column, name in enumerate(self.names)}
        columns = [known.get(name, -1) for name in names]
        blank = np.full(len(self.ends), np.nan, np.float32)
        lows, highs = (np.column_stack([side, blank])[:, columns] for side in (self.lows, self.highs))
        return _Chunk(names, self.starts, self.ends, lows, highs)


class History:
    """This is the past of one source. A series that leaves the source is forgotten in time."""

    def __init__(self) -> None:
        self.names: tuple[str, ...] = ()
        """These are the series of the latest block."""
        self._waiting: list[Block] = []
        self._waiting_numbers = 0
        self._whole: deque[_Chunk] = deque()
        self._old: list[_Chunk] = []
        """The first is the summary, and the rest are about to be merged into it."""

    def add(self, block: Block) -> None:
        if not block.values.size:
            return
        self.names = block.names
        self._waiting.append(block)
        self._waiting_numbers += block.values.size
        if len(self._waiting) >= _WAITING_BLOCKS or self._waiting_numbers >= _WAITING_NUMBERS:
            self._join()
            self._retire()

    def read(self, series: str) -> Trace:
        """Return all that is known of a series, in order. A summarised stretch gives its two extremes."""
        parts = [np.empty((4, 0))]
        waiting = [_as_chunk(_joined(list(run))) for _, run in groupby(self._waiting, lambda b: b.names)]
        names: tuple[str, ...] = ()
        column = -1
        for chunk in *self._old, *self._whole, *waiting:
            if chunk.names is not names:
                names = chunk.names
                column = names.index(series) if series in names else -1
            if column >= 0:
                parts.append(
                    np.array([chunk.starts, chunk.ends, chunk.lows[:, column], chunk.highs[:, column]])
                )
        rows = np.hstack(parts)
        starts, ends, lows, highs = rows[:, _in_order(rows[1]) & ~np.isnan(rows[2])]
        middles = lows + highs
        is_falling = np.diff(middles, append=middles[-1:]) + np.diff(middles, prepend=middles[:1]) < 0
        values = np.where(is_falling, [highs, lows], [lows, highs]).T
        kept = np.column_stack([lows != highs, np.ones(len(ends), bool)])
        return Trace(np.maximum.accumulate(np.column_stack([starts, ends])[kept]), values[kept])

    def _join(self) -> None:
        self._whole.append(_as_chunk(_joined([block.spread(self.names) for block in self._waiting])))
        self._waiting = []
        self._waiting_numbers = 0

    def _retire(self) -> None:
        """Pass on the chunks that need not stay whole. They are merged in batches, which keeps that cheap."""
        whole = self._whole
        now = float(whole[-1].ends[-1])
        rows = sum(len(chunk.ends) for chunk in whole)
        size = sum(chunk.size for chunk in whole)
        while len(whole) > 1:
            rows -= len(whole[0].ends)
            size -= whole[0].size
            if size < _WHOLE_BYTES and (rows < _WHOLE_ROWS or abs(now - whole[0].ends[-1]) < _WHOLE_S):
                break
            self._old.append(whole.popleft())
        if self._old and 4 * sum(chunk.size for chunk in self._old[1:]) >= self._old[0].size:
            self._old = [_summarise(self._old, self.names, now)]


def _joined(blocks: list[Block]) -> Block:
    """Make one block of several that have the same names."""
    if len(blocks) == 1:
        return blocks[0]
    times = np.concatenate([block.times for block in blocks])
    return Block(blocks[0].names, times, np.concatenate([block.values for block in blocks]))


def _as_chunk(block: Block) -> _Chunk:
    values = block.values
    if not -MAX_VALUE <= values.min() <= values.max() <= MAX_VALUE:
        values = np.where(np.abs(values) <= MAX_VALUE, values, np.nan)
    samples = values.astype(np.float32)
    return _Chunk(block.names, block.times, block.times, samples, samples)


def _in_order(times: Vector) -> NDArray[np.bool_]:
    """Return which rows are still in the past, if the clock was set back after them."""
    return np.asarray(times <= np.minimum.accumulate(times[::-1])[::-1])


def _summarise(chunks: list[_Chunk], names: tuple[str, ...], now: float) -> _Chunk:
    _, *arrays = zip(*(chunk.spread(names) for chunk in chunks), strict=True)
    starts, ends, lows, highs = map(np.concatenate, arrays)
    if (ends[1:] < ends[:-1]).any():
        kept = _in_order(ends)
        starts, ends, lows, highs = starts[kept], ends[kept], lows[kept], highs[kept]
    young = slice(np.searchsorted(ends, now - _SUMMARY_S), None)  # A slice, unlike a mask, copies nothing.
    starts, ends, lows, highs = starts[young], ends[young], lows[young], highs[young]
    if not len(ends):
        return _Chunk(names, starts, ends, lows, highs)
    detail = float(_DETAIL)
    while len(firsts := _stretches(ends, now, detail)) * len(names) > _SUMMARY_CELLS and detail > 1:
        detail /= 2
    lasts = np.append(firsts[1:], len(ends)) - 1
    return _Chunk(
        names, starts[firsts], ends[lasts], np.fmin.reduceat(lows, firsts), np.fmax.reduceat(highs, firsts)
    )


def _stretches(times: Vector, now: float, detail: float) -> Indices:
    """Return the first row of each stretch. Widths are powers of two, so that old stretches merge whole."""

    def widths_at(ages: Vector) -> Vector:
        return np.exp2(np.floor(np.log2(np.maximum(ages, 1e-3) / detail)))

    # No stretch is narrower than the youngest, so on a fast stream few rows need a width of their own.
    rows = _changes(np.floor(times / widths_at(now - times[-1:])[0]))
    widths = widths_at(np.abs(now - times[rows]))
    return rows[_changes(np.floor(times[rows] / widths) * widths)]


def _changes(labels: Vector) -> Indices:
    """Return the first row of each run of equal labels."""
    return np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
