"""A cloud holds some of the points that a model of several series has scored, for a report to draw."""

from collections.abc import Sequence

import numpy as np

from edgewatch.detectors.kernels import Matrix, Vector

_MOST_POINTS = 2000  # Of each sort. More show a shape better, and make the page slower.


class _EvenSample:
    """This keeps every n-th row of a stream, and doubles n whenever it holds too many."""

    def __init__(self, columns: int) -> None:
        self.rows: Matrix = np.zeros((0, columns))
        self.every = 1
        self._seen = 0

    def add(self, rows: Matrix) -> None:
        self.rows = np.vstack([self.rows, rows[-self._seen % self.every :: self.every]])
        self._seen += len(rows)
        while len(self.rows) > _MOST_POINTS:
            self.rows = self.rows[::2]
            self.every *= 2


class Cloud:
    """A cloud samples the normal points and the anomalies apart, so that a brief anomaly is not lost.

    Each of its rows is a time, a score, and the latest value of each series.
    """

    def __init__(self, columns: Sequence[int]) -> None:
        self._columns = list(columns)
        self._latest = np.full(len(columns), np.nan)
        self._normal = _EvenSample(len(columns) + 2)
        self._anomalies = _EvenSample(len(columns) + 2)
        self._worst: Matrix = np.zeros((0, len(columns) + 2))

    def add(self, times: Vector, values: Matrix, scores: Vector) -> None:
        """Take a block, of which only this cloud's columns are read."""
        table = np.vstack([self._latest, values[:, self._columns]])
        latest_rows = np.maximum.accumulate(np.where(np.isnan(table), 0, np.arange(len(table))[:, None]))
        table = np.take_along_axis(table, latest_rows, axis=0)
        self._latest = table[-1]
        rows = np.column_stack([times, scores, table[1:]])
        rows = rows[~np.isnan(rows).any(axis=1)]
        self._normal.add(rows[rows[:, 1] < 1])
        if len(anomalies := rows[rows[:, 1] >= 1]):
            self._anomalies.add(anomalies)
            contenders = np.vstack([self._worst, anomalies])
            self._worst = contenders[[contenders[:, 1].argmax()]]

    @property
    def is_whole(self) -> bool:
        return self._normal.every == self._anomalies.every == 1

    @property
    def normal(self) -> Matrix:
        return self._normal.rows

    @property
    def anomalies(self) -> Matrix:
        """The highest score is always among them."""
        sample = self._anomalies.rows
        is_kept = (sample == self._worst).all(axis=1).any()
        return sample if is_kept else np.vstack([sample, self._worst])
