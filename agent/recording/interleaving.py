"""This module notices a series that looks like several, whose rows take turns."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgewatch.agent.block import Block
from edgewatch.agent.recording.notes import quote
from edgewatch.agent.recording.settings import option

_JUDGED_ROWS = 500
_JUDGED_SERIES = 16
_MOST_TURNS = 8
_FEWEST_ROUNDS = 4
_SMOOTHER = 8
"""Every n-th sample must be this many times smoother than all. Less would suspect a fast wave."""


def interleaving_remarks(block: Block) -> list[str]:
    """Judge the start of a recording, and name the column that may tell the series apart."""
    times = block.times[:_JUDGED_ROWS]
    columns = list(zip(block.names[:_JUDGED_SERIES], block.values[:_JUDGED_ROWS].T, strict=False))
    for name, column in columns:
        is_sample = np.isfinite(column)
        samples = np.clip(column[is_sample], -1e150, 1e150)
        turns = _turns(samples) or _rows_a_time(times[is_sample])
        if not turns or _cycles(samples, turns):
            continue
        keys = [other for other, values in columns if _cycles(values[is_sample], turns)]
        if keys or _turns(samples):
            fix = f"to {quote(keys[0])}" if keys else "to a column that tells them apart"
            guess = f"{quote(name)} looks like {turns} series that take turns"
            return [f"{guess}; if so, set {option('id_column')} {fix}"]
    return []


def _turns(samples: NDArray[np.float64]) -> int:
    """Return how many smooth series the samples would make, or 0."""
    # A switch that reports on change always takes turns.
    if len(samples) < 2 * _FEWEST_ROUNDS or set(samples.tolist()) <= {0, 1}:
        return 0
    usual_step = _median(np.abs(np.diff(samples)))
    for turns in range(2, min(_MOST_TURNS, len(samples) // _FEWEST_ROUNDS) + 1):
        own_step = np.abs(samples[turns:] - samples[:-turns]).mean()
        if 0 < _SMOOTHER * own_step < usual_step:
            return turns
    return 0


def _rows_a_time(times: NDArray[np.float64]) -> int:
    """Return how many rows most times have, or 0 if that is one."""
    counts = np.unique(times, return_counts=True)[1]
    return usual if len(counts) >= _FEWEST_ROUNDS and (usual := int(_median(counts))) > 1 else 0


def _median(numbers: NDArray[Any]) -> float:
    """`np.median` would import `numpy.ma`, which takes longer than all the rest of this module's work."""
    ordered, middle = np.sort(numbers), len(numbers) // 2
    return float(ordered[middle] + ordered[~middle]) / 2


def _cycles(values: NDArray[np.float64], turns: int) -> bool:
    return len(set(values[:turns].tolist())) == turns and np.array_equal(values[turns:], values[:-turns])
