"""This module keeps the latest sample of each series, for `status`."""

import math
from typing import NamedTuple

import numpy as np

from edgewatch.agent.block import Block, last_rows

_PENDING_CELLS = 4096
_PENDING_BLOCKS = 32
"""A source's blocks wait until there are this many, or this many cells, and are then searched together.

More costs less CPU for each block, but holds more memory.
"""


class Sample(NamedTuple):
    time: float
    value: float


class LatestSamples:
    """This follows one source. A series keeps its sample through the rows in which it has none."""

    def __init__(self) -> None:
        self._names: tuple[str, ...] = ()
        self._times = np.zeros(0)
        self._values = np.zeros(0)
        self._pending: list[Block] = []
        self._cells = 0

    def observe(self, block: Block) -> None:
        if not block.is_named(self._names):
            self._rename(block.names)
        self._pending.append(block)
        self._cells += block.values.size
        if len(self._pending) >= _PENDING_BLOCKS or self._cells >= _PENDING_CELLS:
            self._take_pending()

    def by_series(self) -> dict[str, Sample]:
        self._take_pending()
        samples = zip(self._names, self._times.tolist(), self._values.tolist(), strict=True)
        return {name: Sample(time, value) for name, time, value in samples if math.isfinite(value)}

    def _rename(self, names: tuple[str, ...]) -> None:
        """Series that the source no longer names are forgotten, which bounds the memory."""
        self._take_pending()
        known = Block(self._names, np.zeros(2), np.array([self._times, self._values]))
        self._times, self._values = known.spread(names).values
        self._names = names

    def _take_pending(self) -> None:
        blocks, self._pending, self._cells = self._pending, [], 0
        if not any(len(block.times) for block in blocks):
            return
        if len((last := blocks[-1]).times) and np.isfinite(last.values[-1]).all():
            self._times[:], self._values[:] = last.times[-1], last.values[-1]
            return
        times = np.concatenate([block.times for block in blocks])
        values = np.concatenate([block.values for block in blocks])
        present = np.isfinite(values)
        columns = np.flatnonzero(present.any(axis=0))
        rows = last_rows(present)[columns]
        self._times[columns] = times[rows]
        self._values[columns] = values[rows, columns]
