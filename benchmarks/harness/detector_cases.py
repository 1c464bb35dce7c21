"""Lists the detector settings that the contract suite covers, and gives a signal to try them on.

Run as a program, it saves every case's scores to the given file, so that back ends can be compared.
"""

import dataclasses
import functools
import sys

import numpy as np

from edgewatch import make_detector
from edgewatch.detectors.density import Density
from edgewatch.detectors.ellipsoid.detector import Ellipsoid
from edgewatch.detectors.kernels import backend
from edgewatch.detectors.modes.detector import Modes
from edgewatch.detectors.neighbours import Neighbours
from edgewatch.detectors.profile import Profiler, Readings
from edgewatch.detectors.signature.detector import Signature
from edgewatch.detectors.trajectory.box import Box
from edgewatch.detectors.trajectory.dtw import Dtw
from edgewatch.detectors.trajectory.gecko import Gecko
from edgewatch.detectors.trajectory.path import Path

ROWS, COLUMNS = 700, 4


def cycle(rows):
    return 3 * np.sin(2 * np.pi * np.arange(rows) / 100)[:, None]


@functools.cache
def model(kind):
    random = np.random.default_rng(0)
    traces = [cycle(300) + random.normal(0, 0.1, (300, 1)) for _ in range(2)]
    return kind.train(traces, kind.Training())


@functools.cache
def timed_model(kind):
    """Train a `dtw` or `gecko` model with few points, as plain Python takes long over each."""
    trace = cycle(600) + np.random.default_rng(0).normal(0, 0.1, (600, 1))
    return kind.train([trace], kind.Training(smoothing=2, subsample=8))


@functools.cache
def regimes(**options):
    """Train an `ellipsoid` model of one column, so that each column of the signal is a subject."""
    trace = cycle(3000) + np.random.default_rng(0).normal(0, 0.1, (3000, 1))
    return Ellipsoid.train([trace], Ellipsoid.Training(**options))


@functools.cache
def region(kind):
    """Train a small `density` or `neighbours` model of one column."""
    trace = cycle(400) + np.random.default_rng(0).normal(0, 0.1, (400, 1))
    return kind.train([trace], kind.Training(points=40 if kind is Density else 20))


@functools.cache
def rises():
    """Train a `signature` model of one series, whose real events are rises."""
    values = np.random.default_rng(0).normal(0, 1, (1500, 1))
    incidents = [(400, 429), (1000, 1029)]
    for first, last in incidents:
        values[first : last + 1] += 8
    model = Signature.train(np.arange(1500.0), values, incidents, Signature.Training())
    return dataclasses.replace(model, series=("x",))


CHAINS = {"smooth": "smooth(3)", "slope": "smooth | diff | lag(2) | subsample(2)"}
CASES = {
    "box": lambda: {"model": model(Box)},
    "box-sequential": lambda: {"model": model(Box), "candidates": 6},
    "path": lambda: {"model": model(Path)},
    "path-sequential": lambda: {"model": model(Path), "candidates": 5},
    "dtw": lambda: {"model": timed_model(Dtw)},
    "gecko": lambda: {"model": timed_model(Gecko)},
    "cusum": dict,
    "cycle": lambda: {"cycles": 2},
    "density": lambda: {"model": region(Density)},
    "duty": lambda: {"cycles": 2},
    "ellipsoid": lambda: {"model": regimes()},
    "ellipsoid-polytopes": lambda: {"model": regimes(clusters=2, shape="polytope")},
    "ellipsoid-spheres": lambda: {"model": regimes(clusters=3, shape="sphere"), "fresh": "5s"},
    "entropy": dict,
    "entropy-offsets": lambda: {"learn_offsets": True, "fresh": "5s"},
    "entropy-features": lambda: {"features": CHAINS},
    "ewma": dict,
    "filling": lambda: {"capacity": 80, "horizon": "1h"},
    "forecast": dict,
    "forecast-angles": lambda: {"modulus": 360},
    "hbmix": dict,
    "hbmix-unadjusted": lambda: {"adjust_margins": False, "window": 60},
    "histogram": lambda: {"scales": [20, 50]},
    "histogram-shifting": lambda: {
        "scales": ["100s"],
        "baseline": "shifting",
        "distance": "kl",
        "rule": "top",
    },
    "histogram-neighbour": lambda: {"scales": 25, "distance": "js", "rule": "neighbour", "tolerance": 0.5},
    "joint": dict,
    "limit": lambda: {"above": 5, "below": -5},
    "modes": lambda: {"model": model(Modes)},
    "modes-online": lambda: {"warm_up": 200, "patience": 40},
    "neighbours": lambda: {"model": region(Neighbours), "fresh": "5s"},
    "novelty": dict,
    "novelty-summer": lambda: {"summer_time": True},
    "restart": lambda: {"steps": 20},
    "scan": lambda: {"positions": {str(k): [k, 0] for k in range(COLUMNS)}, "filter_single": False},
    "schedule": lambda: {"period": "100s", "days": 2, "above": 1},
    "seasonal": lambda: {"period": 100},
    "seasonal-timed": lambda: {"period": "100s", "slots": 50},
    "shapes": lambda: {"windows": 8},
    "siblings": lambda: {"days": 0},
    "signature": lambda: {"model": rises()},
    "ssa": dict,
    "stuck": lambda: {"repeats": 20},
    "trend": dict,
    "wavelet": dict,
    "zscore": lambda: {"window": 30},
    "zscore-features": lambda: {"window": 30, "features": CHAINS},
}


def make(case):
    return make_detector(case.partition("-")[0], **CASES[case]())


def signal(seed=0, rows=ROWS):
    """Return cycles with noise, holes, a gap in time, and a gross fault in the second column near the end."""
    random = np.random.default_rng(seed)
    values = cycle(rows) + random.normal(0, 0.1, (rows, COLUMNS))
    values[random.random(values.shape) < 0.03] = np.nan
    values[-90:-30, 1] = 80
    return 1.7e9 + np.arange(rows) + 500.0 * (np.arange(rows) > 200), values


def new_profiler(series=COLUMNS):
    profiler = Profiler()
    profiler.reindex([None] * series)
    return profiler


def profile(profiler, times, values):
    """Take a profiler through a block. Return its readings, and the rows from which each change holds."""
    readings, changes = Readings.blank(*values.shape), [0]
    while row := profiler.advance(times, values, changes[-1], readings):
        changes.append(row)
    return readings, changes[1:]


def outcomes():
    """Return what must be equal on every back end: each case's scores, and what the profiler makes of it."""
    found = {case: make(case).score(*signal()).score for case in CASES}
    # At five minutes a row the signal lasts for days, which the daily rhythms need.
    times, values = signal(rows=3 * ROWS)
    for case in "forecast", "forecast-angles", "novelty-summer":
        found[f"{case}-days"] = make(case).score(300 * times, values).score
    profiler = new_profiler()
    readings, changes = profile(profiler, times, values)
    return found | {"readings": np.array(readings), "changes": changes, "periods": profiler.periods_s()}


if __name__ == "__main__":
    np.savez(sys.argv[1], backend=backend(), **outcomes())
