"""Keeps the latest samples of one series, so that the start of a shape is at hand when it alarms."""

import numpy as np

from edgewatch.detectors.core.base import MAX_VALUE
from edgewatch.detectors.kernels import Matrix, Vector, kernel


@kernel
def _append(values: Matrix, column: int, buffer: Vector, end: int) -> int:
    for row in range(len(values)):
        if abs(values[row, column]) <= MAX_VALUE:
            buffer[end] = values[row, column]
            end += 1
    return end


class RecentSamples:
    """They lie in a buffer with room to spare, so that most blocks move none of them."""

    def __init__(self) -> None:
        self._buffer = np.zeros(0)
        self._start = self._end = 0

    @property
    def samples(self) -> Vector:
        return self._buffer[self._start : self._end]

    def extend(self, values: Matrix, column: int, kept: int) -> None:
        """Add the samples that a column of a block has, and forget all but the last `kept`."""
        if self._end + len(values) > len(self._buffer):
            self._buffer = np.concatenate([self.samples, np.empty(len(values) + kept)])
            self._start, self._end = 0, self._end - self._start
        self._end = _append(values, column, self._buffer, self._end)
        self._start = max(self._start, self._end - kept)
