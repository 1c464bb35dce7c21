"""Summarises the chosen series between one vitals message and the next."""

import fnmatch
from collections.abc import Sequence

import numpy as np

from agent.block import Block
from detectors.base import MAX_VALUE
from transports.telemetry import MAX_NAME, MAX_VITALS, Vitals


class Summaries:
    def __init__(self, globs: Sequence[str]) -> None:
        self._globs = globs
        self._chosen: dict[str, tuple[tuple[str, ...], list[int]]] = {}
        self._sums: dict[str, tuple[float, float, float, int]] = {}

    def add(self, source: str, block: Block) -> None:
        if self._chosen.get(source, (None,))[0] != block.names:
            columns = [k for k, name in enumerate(block.names) if self._wants(name)]
            self._chosen[source] = block.names, columns[:MAX_VITALS]
        for column in self._chosen[source][1]:
            name, samples = block.names[column], block.values[:, column]
            if len(samples := samples[np.abs(samples) <= MAX_VALUE]):
                low, total, high, count = self._sums.get(name, (np.inf, 0.0, -np.inf, 0))
                low, high = min(low, samples.min()), max(high, samples.max())
                self._sums[name] = low, total + samples.sum(), high, count + len(samples)

    def take(self, time: float) -> Vitals:
        sums, self._sums = list(self._sums.items())[:MAX_VITALS], {}
        summaries = {name: (low, total / count, high) for name, (low, total, high, count) in sums}
        return Vitals(
            time, {name: tuple(float(f"{x:.7g}") for x in three) for name, three in summaries.items()}
        )

    def _wants(self, name: str) -> bool:
        return len(name) <= MAX_NAME and any(fnmatch.fnmatchcase(name, glob) for glob in self._globs)
