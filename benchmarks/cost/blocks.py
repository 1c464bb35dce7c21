"""Measures whether any detector has slow blocks, early in a stream or after ten million points.

It does the same for the whole default set in the engine, from a stream's first sample until all its methods
have trained themselves.

A block's time is the least of three identical runs, which leaves out what the machine did meanwhile, and the
import of a method at its first use. Early and late blocks take turns, so that both meet the same machine.
"""

import time

import numpy as np

from benchmarks.cost.streams import cycles
from benchmarks.harness import detector_cases as cases
from benchmarks.harness import signals
from edgewatch import make_detector
from edgewatch.agent.block import Block
from edgewatch.agent.engine import Engine
from edgewatch.config.config import load_config
from edgewatch.detectors import DETECTORS

BLOCKS = 3000
LATE_POINTS = 10_000_000
RUNS = 3
BLOCK = (100, cases.COLUMNS)
FLEET_BLOCK = (1, 1000)
"""These are rows and columns. A row costs the detectors in FLEETS much, so they get one of many members."""
FLEETS = {"hbmix": {}, "scan": {"positions": {str(k): list(divmod(k, 40)) for k in range(FLEET_BLOCK[1])}}}


def stream(first_row, rows, columns):
    values = cases.cycle(rows) + np.random.default_rng(first_row).normal(0, 0.1, (rows, columns))
    return 1.7e9 + first_row + np.arange(rows), values


def aged(kind, points, rows, columns):
    """Return a detector that has seen at least `points` points, and the blocks that come next."""
    detector = make_detector(kind, **FLEETS[kind]) if kind in FLEETS else cases.make(kind)
    seen, step = 0, min(BLOCKS * rows, points // columns)
    while seen * columns < points:
        detector.score(*stream(seen, step, columns))
        seen += step
    times, values = stream(seen, BLOCKS * rows, columns)
    return detector, list(zip(np.split(times, BLOCKS), np.split(values, BLOCKS), strict=True))


def point_times_ns(kind):
    """Return each block's time a point, early in the stream and late in it."""
    rows, columns = FLEET_BLOCK if kind in FLEETS else BLOCK
    ages = [aged(kind, points, rows, columns) for points in (rows * columns, LATE_POINTS)]
    saved, spent = [detector.save() for detector, _ in ages], np.zeros((RUNS, BLOCKS, len(ages)))
    for run, block, age in np.ndindex(spent.shape):
        detector, blocks = ages[age]
        if block == 0:
            detector.restore(saved[age])
        began = time.thread_time_ns()
        detector.score(*blocks[block])
        spent[run, block, age] = time.thread_time_ns() - began
    return spent.min(axis=0).T / (rows * columns)


def default_streams():
    """Yield what each stream is, its seconds between rows, the rows in a block, and its values."""
    valve = np.repeat(np.concatenate(cycles(30)) / 1000, 10)
    yield "a valve at 10 kHz", 1e-4, 100, valve + signals.noise(len(valve), 0.005)
    yield "a wave at 1 kHz", 1e-3, 30, signals.wave(30 * BLOCKS)
    yield "20 levels at 1 Hz", 1, 1, 50 + signals.noise((BLOCKS, 20))
    yield "20 rooms at 5 minutes", 300, 1, signals.rooms(15, 20)


def engine_times_us(interval_s, rows, values):
    """Return each block's time in a new engine with the default set, and that engine at the end."""
    values = values.reshape(len(values), -1)
    names, times = tuple(f"s{k}" for k in range(values.shape[1])), signals.clock(len(values), interval_s)
    blocks = [Block(names, times[k : k + rows], values[k : k + rows]) for k in range(0, len(times), rows)]
    spent = np.zeros((RUNS, len(blocks)))
    for run in range(RUNS):
        engine = Engine(load_config(None).rules, "bench")
        for number, block in enumerate(blocks):
            began = time.thread_time_ns()
            engine.feed(block)
            spent[run, number] = time.thread_time_ns() - began
    return spent.min(axis=0) / 1000, engine


def default_set_tails():
    for title, interval_s, rows, values in default_streams():
        spent, engine = engine_times_us(interval_s, rows, values)
        ratios, methods = spent / np.median(spent), ", ".join(engine.describe()[0].watched_by)
        yield f"the default set on {title} ({methods}; {engine.warming_up()} still learning at the end):"
        yield f"  {np.median(spent):.0f} µs a block of {rows}; against that, the 99.9th percentile is " + (
            f"{np.percentile(ratios, 99.9):.1f}x, the first block {ratios[0]:.1f}x, and the slowest other "
            f"{ratios[1:].max():.1f}x, at row {rows * (1 + ratios[1:].argmax()):,}"
        )


def detector_tails():
    for kind in DETECTORS:
        early, late = point_times_ns(kind)
        first, last = (np.percentile(each, 99.9) / np.median(each) for each in (early, late))
        each_ns, growth = np.median(late), np.median(late) / np.median(early)
        yield f"{kind:10} {each_ns:5.0f} ns a point; 99.9th percentile {first:.1f}x the median early, " + (
            f"{last:.1f}x late; the late median is {growth:.2f}x the early"
        )


def tails():
    yield from detector_tails()
    yield from default_set_tails()
