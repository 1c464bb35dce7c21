"""Keeps each source's last samples, and cuts from them a snippet around each alert."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from agent.block import Block
from agent.engine import Raised
from detectors.base import MAX_VALUE
from detectors.kernels import Matrix, Vector
from transports.alert import Alert
from transports.telemetry import Context

_BEFORE_SAMPLES, _MOST_BLOCKS, _MOST_NUMBERS = 1500, 300, 50_000
_AFTER_S = 10.0
_MOST_WAITING = 20
_STRETCHES = 100  # Each keeps its least and its greatest sample.

ScoresOf = Callable[[], Sequence[tuple[str, Vector]]]


@dataclass
class _Capture:
    alert: Alert
    source: str
    due: float
    before: Matrix
    after: Matrix
    """Rows of time, value and score. The alert's own row is the first."""


def _samples(block: Block, series: str, scores: Sequence[tuple[str, Vector]] = ()) -> Matrix:
    if series not in block.names:
        return np.empty((0, 3))
    own = [np.nan_to_num(column) for label, column in scores if label.partition(":")[2] == series]
    highest = np.max(own, axis=0) if own else np.zeros(len(block.times))
    return np.column_stack([block.times, block.values[:, block.names.index(series)], highest])


def _present(rows: Matrix) -> Matrix:
    kept: Matrix = rows[np.abs(rows[:, 1]) <= MAX_VALUE]
    return kept


class Snippets:
    def __init__(self) -> None:
        self._recent: dict[str, deque[Block]] = {}
        self._numbers: dict[str, int] = {}
        self._waiting: list[_Capture] = []

    def add(self, source: str, block: Block, raised: Sequence[Raised], scores: ScoresOf, now: float) -> None:
        recent = self._recent.setdefault(source, deque())
        for capture in self._waiting:
            if capture.source == source and len(capture.after) < _BEFORE_SAMPLES:
                more = _present(_samples(block, capture.alert.series, scores()))
                capture.after = np.vstack([capture.after, more])
        for row, alert in raised:
            if alert.state == "firing" and alert.series in block.names and len(self._waiting) < _MOST_WAITING:
                rows = _samples(block, alert.series, scores())
                before = _present(np.vstack([*(_samples(old, alert.series) for old in recent), rows[:row]]))
                capture = _Capture(
                    alert, source, now + _AFTER_S, before[-_BEFORE_SAMPLES:], _present(rows[row:])
                )
                self._waiting.append(capture)
        recent.append(block)
        numbers = self._numbers.get(source, 0) + block.values.size
        while len(recent) > _MOST_BLOCKS or (len(recent) > 1 and numbers > _MOST_NUMBERS):
            numbers -= recent.popleft().values.size
        self._numbers[source] = numbers

    def take(self, now: float) -> list[Context]:
        """Those that have enough samples after their alert, or have waited long enough."""
        ready = [now >= c.due or len(c.after) > max(len(c.before) / 3, 10) for c in self._waiting]
        done = [capture for capture, is_ready in zip(self._waiting, ready, strict=True) if is_ready]
        self._waiting = [
            capture for capture, is_ready in zip(self._waiting, ready, strict=True) if not is_ready
        ]
        return [_cut(capture) for capture in done if len(capture.after) or len(capture.before)]


def _cut(capture: _Capture) -> Context:
    """The usual range is that of the older two thirds of the samples before the alert."""
    alert, before = capture.alert, capture.before
    times, values, scores = np.vstack([before, capture.after[: max(len(before) // 3, 10) + 1]]).T
    calm = before[: 2 * len(before) // 3, 1]
    expected = np.percentile(calm, [0.5, 99.5]) if len(calm) >= 10 else np.empty(0)
    anomalous = scores >= 1
    if len(expected):
        reach = (expected[1] - expected[0]) / 2
        outside = (values < expected[0] - reach) | (values > expected[1] + reach)
        anomalous |= outside & (np.arange(len(values)) >= len(calm))
    stretches = np.array_split(np.arange(len(values)), min(_STRETCHES, len(values)))
    extremes = [rows[pick(values[rows])] for rows in stretches for pick in (np.argmin, np.argmax)]
    kept = np.unique([*extremes, min(len(before), len(values) - 1)])

    def short(numbers: Vector) -> tuple[float, ...]:
        return tuple(float(f"{x:.7g}") for x in numbers)

    marks = tuple(np.flatnonzero(anomalous[kept]).tolist())
    return Context(
        alert.id, alert.time, short(times[kept] - alert.time), short(values[kept]), short(expected), marks
    )
