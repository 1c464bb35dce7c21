"""Finds the cycles to train on: it cuts the recordings, and refuses noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from edgewatch.detectors.core.base import MAX_VALUE
from edgewatch.detectors.kernels import Matrix
from edgewatch.detectors.trajectory.cycles import cut_cycles
from edgewatch.detectors.trajectory.idling import is_noise

TOO_SHORT = "a recording is too short to learn from. Each must hold a whole cycle"
NEVER_CHANGES = "the signal or one of its features never changes. Record a whole cycle"
_FEWEST_SAMPLES = 4
_MOST_TESTED = 50  # This many cycles are tested for being noise. More take longer.

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Cycle:
    """This is one cycle of a training set."""

    recording: int
    """The index of the recording that holds it."""
    number: int | None
    """Its place among that recording's whole cycles, from 1, or None if the recording was not cut."""
    first_row: int
    last_row: int
    samples: Matrix
    before: Matrix
    """The samples that lead up to it. A recording of one cycle is taken to follow itself."""


def find_cycles(recordings: Sequence[Matrix], cut: bool | None) -> list[Cycle]:
    """Return the cycles in order. `cut` insists on cutting or forbids it. Raises ValueError for noise."""
    if any(recording.shape[1] != 1 for recording in recordings):
        raise ValueError("this model is of one signal. Choose its column with --columns")
    # Among several recordings, one with two pulses is more likely one cycle than two.
    fewest = 2 if cut or len(recordings) == 1 else 3
    cycles = []
    for index, recording in enumerate(recordings):
        rows = np.flatnonzero(np.abs(recording[:, 0]) <= MAX_VALUE)
        if len(rows) < _FEWEST_SAMPLES:
            raise ValueError(TOO_SHORT)
        trace = recording[rows]
        cuts = _cuts(trace, cut, fewest)
        for number, part in enumerate(cuts, 1):
            first, last = int(rows[part.start]), int(rows[part.stop - 1])
            cycles.append(Cycle(index, number, first, last, trace[part], trace[: max(part.start, 1)]))
        if not cuts:
            cycles.append(Cycle(index, None, int(rows[0]), int(rows[-1]), trace, trace))
    if not any(np.ptp(cycle.samples) for cycle in cycles):
        raise ValueError(NEVER_CHANGES)
    some = spread(cycles, _MOST_TESTED)
    if 2 * sum(is_noise(cycle.samples[:, 0]) for cycle in some) >= len(some):
        raise ValueError(
            "found only noise, and no cycle. Record while the machine works, and check the column. "
            "For a signal that does not repeat, use the default set or `edgewatch train ellipsoid`"
        )
    return cycles


def spread(items: Sequence[T], most: int) -> list[T]:
    """Return at most this many of the items, spread evenly from the first to the last."""
    return [items[k] for k in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def _cuts(trace: Matrix, cut: bool | None, fewest: int) -> list[slice]:
    try:
        return [] if cut is False else cut_cycles(trace[:, 0], fewest)
    except ValueError:
        if cut:
            raise
        return []
