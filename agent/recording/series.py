"""This module gives each field of each stream a column, and lays rows out as blocks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from edgewatch.agent.block import Block
from edgewatch.agent.recording.streams import RowBatch, cell_indices, run_starts
from edgewatch.agent.values.names import distinct

_BLOCK_ROWS = 4096
_BLOCK_CELLS = 1 << 19
"""A block has at most this many cells, which bounds memory where there are thousands of series."""


class Series:
    """These are all the series of a file."""

    def __init__(
        self, names: tuple[str, ...], columns: Sequence[Sequence[int]], units: Mapping[str, str]
    ) -> None:
        """`columns` gives the column of each field of each stream, or -1 for one that is left out."""
        self.names = names
        self.columns = columns
        self.units = units
        self._widths = np.array(list(map(len, columns)), np.intp)
        self._starts = run_starts(self._widths)
        self._targets = np.fromiter(chain.from_iterable(columns), np.intp)
        self._is_whole = len(columns) == 1 and list(columns[0]) == list(range(len(names)))

    def renamed(self, rename: Callable[[str], str]) -> "Series":
        names = dict(zip(self.names, distinct(map(rename, self.names)), strict=True))
        return Series(
            tuple(names.values()), self.columns, {names[old]: unit for old, unit in self.units.items()}
        )

    def blocks(self, batch: RowBatch) -> Iterator[Block]:
        """Yield a row for each row of a batch."""
        if self._is_whole:
            values = batch.values.reshape(len(batch.times), len(self.names))
            values[np.isinf(values)] = np.nan
            yield Block(self.names, batch.times, values)
        else:
            rows = np.arange(len(batch.times))
            yield from self.rearranged(batch, rows, rows)

    def rearranged(
        self, batch: RowBatch, sources: NDArray[np.intp], rows: NDArray[np.intp]
    ) -> Iterator[Block]:
        """Put row `sources[i]` of a batch into row `rows[i]` of the blocks. `rows` rises from 0 by 0 or 1."""
        starts = run_starts(self._widths[batch.streams])
        step = min(_BLOCK_CELLS // max(len(self.names), 1), _BLOCK_ROWS)
        for first in range(0, rows[-1] + 1 if len(rows) else 0, step):
            part = slice(*np.searchsorted(rows, [first, first + step]))
            taken, placed = sources[part], rows[part] - first
            streams = batch.streams[taken]
            widths = self._widths[streams]
            samples = batch.values[cell_indices(starts[taken], widths)]
            targets = self._targets[cell_indices(self._starts[streams], widths)]
            is_kept = np.isfinite(samples) & (targets >= 0)
            times = np.empty(placed[-1] + 1)
            times[placed] = batch.times[taken]
            values = np.full((len(times), len(self.names)), np.nan)
            values[np.repeat(placed, widths)[is_kept], targets[is_kept]] = samples[is_kept]
            yield Block(self.names, times, values)
