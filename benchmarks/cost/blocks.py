"""Whether any detector has slow blocks, early in a stream or after ten million points.

A block's time is the least of three identical runs, which leaves out what the machine did meanwhile.
"""

import time

import numpy as np

from detectors import DETECTORS
from tests.detectors import cases

BLOCK_ROWS, BLOCKS, LATE_POINTS, RUNS = 100, 3000, 10_000_000, 3


def stream(first_row, rows):
    values = cases.cycle(rows) + np.random.default_rng(first_row).normal(0, 0.1, (rows, cases.COLUMNS))
    return 1.7e9 + first_row + np.arange(rows), values


def block_times_ns(detector, first_row):
    times, values = stream(first_row, BLOCKS * BLOCK_ROWS)
    saved, spent = detector.save(), np.zeros((RUNS, BLOCKS))
    for run, block in np.ndindex(spent.shape):
        if block == 0:
            detector.restore(saved)
        rows = slice(block * BLOCK_ROWS, (block + 1) * BLOCK_ROWS)
        began = time.thread_time_ns()
        detector.score(times[rows], values[rows])
        spent[run, block] = time.thread_time_ns() - began
    return spent.min(axis=0)


def tails():
    step, late_row = BLOCKS * BLOCK_ROWS, LATE_POINTS // cases.COLUMNS
    for kind in DETECTORS:
        detector = cases.make(kind)
        detector.score(*stream(0, BLOCK_ROWS))
        early = block_times_ns(detector, BLOCK_ROWS)
        starts = range(BLOCK_ROWS + step, late_row + step, step)
        for row in starts[:-1]:
            detector.score(*stream(row, step))
        late = block_times_ns(detector, starts[-1])
        first, last = (np.percentile(each, 99.9) / np.median(each) for each in (early, late))
        each_ns, growth = np.median(late) / (BLOCK_ROWS * cases.COLUMNS), np.median(late) / np.median(early)
        yield f"{kind:10} {each_ns:5.0f} ns a point; 99.9th percentile {first:.1f}x the median early, " + (
            f"{last:.1f}x late; the late median is {growth:.2f}x the early"
        )
