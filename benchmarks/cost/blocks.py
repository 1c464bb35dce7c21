"""Whether any detector has slow blocks, early in a stream or after ten million points.

A block's time is the least of three identical runs, which leaves out what the machine did meanwhile.
"""

import time

import numpy as np

from detectors import DETECTORS
from edgewatch import make_detector
from tests.detectors import cases

BLOCKS, LATE_POINTS, RUNS = 3000, 10_000_000, 3
BLOCK, FLEET_BLOCK = (100, cases.COLUMNS), (1, 1000)
"""Rows and columns. The detectors in FLEETS cost much for a row, so they get one row of many members."""
FLEETS = {"hbmix": {}, "scan": {"positions": {str(k): list(divmod(k, 40)) for k in range(FLEET_BLOCK[1])}}}


def stream(first_row, rows, columns):
    values = cases.cycle(rows) + np.random.default_rng(first_row).normal(0, 0.1, (rows, columns))
    return 1.7e9 + first_row + np.arange(rows), values


def block_times_ns(detector, first_row, rows, columns):
    times, values = stream(first_row, BLOCKS * rows, columns)
    saved, spent = detector.save(), np.zeros((RUNS, BLOCKS))
    for run, block in np.ndindex(spent.shape):
        if block == 0:
            detector.restore(saved)
        span = slice(block * rows, (block + 1) * rows)
        began = time.thread_time_ns()
        detector.score(times[span], values[span])
        spent[run, block] = time.thread_time_ns() - began
    return spent.min(axis=0)


def early_and_late(kind):
    """The time a point of each block."""
    detector = make_detector(kind, **FLEETS[kind]) if kind in FLEETS else cases.make(kind)
    rows, columns = FLEET_BLOCK if kind in FLEETS else BLOCK
    step = BLOCKS * rows
    detector.score(*stream(0, rows, columns))
    early = block_times_ns(detector, rows, rows, columns)
    starts = range(rows + step, LATE_POINTS // columns + step, step)
    for row in starts[:-1]:
        detector.score(*stream(row, step, columns))
    late = block_times_ns(detector, starts[-1], rows, columns)
    return early / (rows * columns), late / (rows * columns)


def tails(kinds=DETECTORS):
    for kind in kinds:
        early, late = early_and_late(kind)
        first, last = (np.percentile(each, 99.9) / np.median(each) for each in (early, late))
        each_ns, growth = np.median(late), np.median(late) / np.median(early)
        yield f"{kind:10} {each_ns:5.0f} ns a point; 99.9th percentile {first:.1f}x the median early, " + (
            f"{last:.1f}x late; the late median is {growth:.2f}x the early"
        )
