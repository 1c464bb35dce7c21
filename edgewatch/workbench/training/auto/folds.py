"""Splits good recordings into a part to train on and a part to judge on, and plants faults in the second."""

from collections.abc import Iterator, Sequence
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from edgewatch.detectors.core.points import complete_rows
from edgewatch.detectors.kernels import Matrix, Vector
from edgewatch.workbench.injection.faults import Fault, Size, plant, why_not
from edgewatch.workbench.injection.signal import Signal

FOLDS = 3  # More train each trial model on more of the data, and take longer.
_TRIALS = 120  # For each fold. More tell close methods apart, and take longer.
_MOST_ROWS = 30_000  # A longer fold is cut to this many, in stretches from all over it.
_STRETCHES = 30
_MOST_CYCLES = 20
_LEAD_ROWS = 60  # A model settles on these before a fault starts.
_FAULT_ROWS = 40
_ROW_SHARES = (0.25, 0.5, 1.0, 2.0)
"""These are the sizes of faults in a series of a machine, as shares of its range."""
_CYCLE_SHARES = (0.05, 0.1, 0.2, 0.4)
"""These are the sizes of faults in a cycle, as shares of its range, or of its length for those of timing."""


class Trial(NamedTuple):
    """This is a stretch of held-out data, as it was and with a fault that starts at row `first`."""

    fault: str
    healthy: Matrix
    faulty: Matrix
    first: int


class Fold(NamedTuple):
    training: list[Matrix]
    good: list[Matrix]
    """These were held out. They are empty if there is too little data to spare any."""
    trials: list[Trial]


def row_folds(recordings: Sequence[Matrix]) -> Iterator[Fold]:
    """Hold out each third of the rows in turn. It is one stretch, so that a model must allow for drift."""
    random = np.random.default_rng(0)
    points = np.vstack([complete_rows(recording) for recording in recordings])
    thirds = [_stretches(third) for third in np.array_split(points, FOLDS)]
    whole = np.vstack([stretch for third in thirds for stretch in third])
    signals = [Signal(np.arange(float(len(whole))), column) for column in whole.T]
    start = 0
    for held, good in enumerate(thirds):
        training = [stretch for k, third in enumerate(thirds) if k != held for stretch in third]
        trials = _row_trials(whole, signals, start, good, random)
        yield Fold(training, good, list(islice(trials, _TRIALS)))
        start += sum(map(len, good))


def cycle_folds(cycles: Sequence[Matrix]) -> Iterator[Fold]:
    """Hold out every third cycle in turn. Fewer than four are all needed to set a threshold."""
    random = np.random.default_rng(0)
    some = list(cycles[:: -(-len(cycles) // (FOLDS * _MOST_CYCLES))])
    if len(some) <= FOLDS:
        yield Fold(some, [], list(islice(_cycle_trials(some, random), FOLDS * _TRIALS)))
        return
    for held in range(FOLDS):
        training = [cycle for k, cycle in enumerate(some) if k % FOLDS != held]
        yield Fold(
            training, some[held::FOLDS], list(islice(_cycle_trials(some[held::FOLDS], random), _TRIALS))
        )


def _stretches(rows: Matrix) -> list[Matrix]:
    if len(rows) <= _MOST_ROWS:
        return [rows]
    return [part[: _MOST_ROWS // _STRETCHES] for part in np.array_split(rows, _STRETCHES)]


def _row_trials(
    whole: Matrix, signals: Sequence[Signal], start: int, good: Sequence[Matrix], random: Generator
) -> Iterator[Trial]:
    """Yield faults of one series at a time, within the stretches that begin at row `start` of the whole."""
    changing = [column for column, signal in enumerate(signals) if signal.form != "constant"]
    length = min(_FAULT_ROWS, len(good[0]) // 2)
    lead = min(_LEAD_ROWS, len(good[0]) - length)
    faults: tuple[Fault | None, ...] = ("step", "drift", "noise", None)
    for _ in range(_TRIALS):
        for share, fault in product(_ROW_SHARES, faults):
            signal = signals[column := random.choice(changing)]
            offset = len(good[0]) * random.integers(len(good)) + random.integers(
                len(good[0]) - lead - length + 1
            )
            row = start + int(offset) + lead
            healthy = whole[row - lead : row + length]
            faulty = healthy.copy()
            if fault is None or signal.form == "binary":
                fault, values = None, _from_elsewhere(signal, row, length, random)
            elif why_not(fault, signal) is None:
                planted = plant(
                    fault, Size(share * signal.scale, "value", "", length - 0.5), signal, row, random
                )
                values = planted.values if planted else signal.values[row : row + length]
            faulty[lead:, column] = values
            if not np.array_equal(faulty, healthy):
                yield Trial(fault or "conflict", healthy, faulty, lead)


def _from_elsewhere(signal: Signal, row: int, length: int, random: Generator) -> Vector:
    """Return the series' own readings of another time. They are in range, but need not fit the others."""
    here = signal.values[row : row + length]
    starts = random.integers(len(signal.values) - length + 1, size=5)
    others = [signal.values[start : start + length] for start in starts]
    return max(others, key=lambda other: float(np.abs(other - here).mean()))


def _cycle_trials(cycles: Sequence[Matrix], random: Generator) -> Iterator[Trial]:
    """Yield faults of shape and of timing, in the part of a cycle that is away from its rest."""
    faults = ("step", "noise", "gain", "slow", "fast")
    for number in range(_TRIALS):
        values = cycles[number % len(cycles)][:, 0]
        rest = float(np.median(values[: max(len(values) // 100, 1)]))
        span = float(np.ptp(np.percentile(values, [0.5, 99.5])) or np.ptp(values))
        away = np.flatnonzero(np.abs(values - rest) >= span / 10)
        first, last = np.percentile(away, [1, 99]).astype(int) if len(away) else (0, len(values) - 1)
        for share, fault in product(_CYCLE_SHARES, faults):
            stroke = _changed_stroke(values[first : last + 1] - rest, fault, share, span, random)
            faulty = np.concatenate([values[:first], rest + stroke, values[last + 1 :]])
            yield Trial(fault, values[:, None], faulty[:, None], first)


def _changed_stroke(stroke: Vector, fault: str, share: float, span: float, random: Generator) -> Vector:
    sign = random.choice([-1, 1])
    if fault == "gain":
        return np.asarray(stroke * (1 + sign * share))
    if fault in ("slow", "fast"):
        count = max(round(len(stroke) * (1 + share if fault == "slow" else 1 - share)), 1)
        return np.take(stroke, np.linspace(0, len(stroke) - 1, count).round().astype(np.intp))
    length = max(len(stroke) // 10, 1)
    start = random.integers(len(stroke) - length + 1)
    changed = stroke.copy()
    changed[start : start + length] += (
        share * span * (sign if fault == "step" else random.normal(size=length))
    )
    return changed
