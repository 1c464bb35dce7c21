"""Vitals are the minimum, mean and maximum of the chosen series between one message and the next."""

import numpy as np

from edgewatch.agent.block import Block
from edgewatch.agent.telemetry.settings import VitalsSettings
from edgewatch.detectors.core.base import MAX_VALUE
from edgewatch.detectors.kernels import Matrix, Vector
from edgewatch.transports.messages.telemetry import MAX_NAME, MAX_VITALS, Vitals

_MOST_BLOCKS = 64
_MOST_NUMBERS = 10_000
"""Samples are summed up once this many blocks or numbers wait. More costs less CPU, but more memory."""


class _PendingColumns:
    """This holds the chosen columns of one source's blocks, as summing many at a time costs far less."""

    def __init__(self, offered: tuple[str, ...], names: list[str]) -> None:
        self.offered = offered
        self.names = names
        self.columns = np.array([offered.index(name) for name in names], np.intp)
        self.is_whole = tuple(names) == offered
        self.tables: list[Matrix] = []
        self.numbers = 0


class Summaries:
    """This summarises the series that the settings cover. `take` returns the summaries and starts afresh."""

    def __init__(self, settings: VitalsSettings) -> None:
        self._settings = settings
        self._pending: dict[str, _PendingColumns] = {}
        self._sums: dict[str, tuple[float, float, float, int]] = {}

    def add(self, source: str, block: Block) -> None:
        pending = self._pending.get(source)
        if not pending or not block.is_named(pending.offered):
            if pending:
                self._sum_up(pending)
            wanted = [name for name in block.names if len(name) <= MAX_NAME and self._settings.covers(name)]
            pending = self._pending[source] = _PendingColumns(block.names, self._capped(wanted))
        if pending.names:
            table = block.values if pending.is_whole else block.values.take(pending.columns, axis=1)
            pending.tables.append(table)
            pending.numbers += table.size
            if len(pending.tables) >= _MOST_BLOCKS or pending.numbers >= _MOST_NUMBERS:
                self._sum_up(pending)

    def take(self, time: float, partial: bool = False) -> Vitals:
        """Partial vitals have only the series that the settings name. The others go on being summed up."""
        for pending in self._pending.values():
            self._sum_up(pending)
        due = [name for name in sorted(self._sums) if not partial or self._settings.names(name)]
        sums = {name: self._sums.pop(name) for name in due}
        summaries = {}
        for name in self._capped(due):
            low, total, high, count = sums[name]
            summaries[name] = tuple(float(f"{x:.7g}") for x in (low, total / count, high))
        return Vitals(time, summaries, partial=partial)

    def _capped(self, names: list[str]) -> list[str]:
        """Keep as many as a message holds. Those that the settings name come before the other sensors."""
        return sorted(names, key=lambda name: not self._settings.names(name))[:MAX_VITALS]

    def _sum_up(self, pending: _PendingColumns) -> None:
        if not pending.tables:
            return
        table = np.concatenate(pending.tables)
        pending.tables = []
        pending.numbers = 0
        for name, column in zip(pending.names, table.T, strict=True):
            if len(samples := _usable(column)):
                low, total, high, count = self._sums.get(name, (np.inf, 0.0, -np.inf, 0))
                low = min(low, samples.min())
                high = max(high, samples.max())
                self._sums[name] = low, total + samples.sum(), high, count + len(samples)


def _usable(column: Vector) -> Vector:
    """Leave out what is missing or too large. Most columns have neither, and are not copied."""
    is_usable = np.abs(column) <= MAX_VALUE
    return column if is_usable.all() else column[is_usable]
