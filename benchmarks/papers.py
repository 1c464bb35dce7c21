"""Repeats the experiments of the papers behind the detectors. The tests hold these figures in place.

Set EDGEWATCH_DATA to the folder of public recordings that docs/methods/results.md describes.
"""

import itertools
import os
from pathlib import Path

import numpy as np

from edgewatch import make_detector
from edgewatch.agent.block import Block
from edgewatch.agent.engine import Engine
from edgewatch.agent.recording import Recording
from edgewatch.config.binding import Location
from edgewatch.config.rules import bind_rule
from edgewatch.detectors.trajectory.alignment import warp_path
from edgewatch.detectors.trajectory.box import Box
from edgewatch.detectors.trajectory.dtw import Dtw
from edgewatch.detectors.trajectory.gecko import Gecko
from edgewatch.detectors.trajectory.path import Path as PathDetector

NORMAL = (0, 1, 2, 3)
FAULTY = tuple(range(10, 18))
KINDS = {"box": Box, "path": PathDetector, "dtw": Dtw, "gecko": Gecko}
TABLE_1 = {"box": (2, 3, 4, 5, None), "path": (4, None), "dtw": (None,), "gecko": (None,)}
"""These are the values of R that Mahoney and Chan list; None tests every box or segment."""
INJECTIONS = [  # Jiang's Table 1: first and last tick, the nodes (from 1), the dimension, its value.
    (100, 150, [2], 0, 97),
    (300, 400, [3], 1, 70),
    (350, 400, [3], 0, 97),
    (600, 650, [4], 1, 70),
    (900, 950, [2, 5], 0, 97),
    (800, 850, [n for n in range(1, 17) if n != 6], 0, 97),
]


def load(path):
    return np.vstack([block.values for block in Recording(path).blocks()])


def scores(kind, values, **settings):
    return make_detector(kind, **settings).score(np.arange(len(values)), values).score


def firing(table, names, values):
    """Return the engine's firing alerts, with their rows."""
    engine = Engine([bind_rule(table, Location("benchmark", Path()))], "bench")
    raised = engine.feed(Block(tuple(names), np.arange(float(len(values))), values))
    return [(row, alert) for row, alert in raised if alert.state == "firing"]


def valve_traces(data):
    return {n: load(data / "valve" / f"TEK{n:05}.CSV") for n in NORMAL + FAULTY}


def train(kind, traces, chosen, **options):
    return KINDS[kind].train([traces[n] for n in chosen], KINDS[kind].Training(**options))


def training_sets(kind, count):
    """The order of the traces matters to a box model alone."""
    return list((itertools.permutations if kind == "box" else itertools.combinations)(NORMAL, count))


def table_1(traces, kind, count, **options):
    """For each R, count the faulty traces that outscore every normal one, and give the least ratio."""
    models = [train(kind, traces, chosen, **options) for chosen in training_sets(kind, count)]
    rows = {}
    for candidates in TABLE_1[kind]:
        limit, ratios = {"candidates": candidates} if candidates else {}, []
        for model in models:
            total = {n: scores(kind, trace, model=model, **limit).sum() for n, trace in traces.items()}
            ratios += [total[n] / max(total[good] for good in NORMAL) for n in FAULTY]
        rows[candidates] = sum(ratio > 1 for ratio in ratios), len(ratios), min(ratios)
    return rows


def euclidean(x, y):
    return np.linalg.norm(x - y)


def warped(x, y):
    x_rows, y_rows = warp_path(x, y)
    return euclidean(x[x_rows], y[y_rows])


def normalised(trace):
    return (trace - trace.mean()) / trace.std()


def rising_edge(trace):
    """Cut a trace at 0.1 s. It starts at -0.1 s, with a row a millisecond."""
    return trace[:200]


def edited(trace):
    """Repeat or drop samples at 0.1 s to put the falling edge at 0.2 s, and keep what all then have."""
    late = np.flatnonzero(trace[:, 0] > 2)[-1] + 1 - 300
    return np.vstack([trace[:200], trace[[200] * max(-late, 0)], trace[200 + max(late, 0) :]])[:830]


WHOLE_TRACES = {
    "Euclidean, raw, rising edge": (euclidean, rising_edge),
    "Euclidean, normalised, rising edge": (euclidean, lambda trace: normalised(rising_edge(trace))),
    "Euclidean, raw, edited": (euclidean, edited),
    "DTW, raw": (warped, np.asarray),
    "DTW, normalised": (warped, normalised),
}
"""These are the rows of Table 1 that compare the samples of two whole traces, with no features."""


def whole_trace_misses(traces, row):
    """For each normal trace, list the faulty ones that are no farther from it than some normal one is."""
    distance, prepare = WHOLE_TRACES[row]
    misses = []
    for chosen in NORMAL:
        far = {n: distance(prepare(traces[chosen]), prepare(trace)) for n, trace in traces.items()}
        misses.append([n for n in FAULTY if far[n] <= max(far[good] for good in NORMAL)])
    return misses


def valve_stream(traces, seed):
    """Return each fault once between normal cycles, with 1% gain error and noise, and the cycles' numbers."""
    random = np.random.default_rng(seed)
    order = [n for fault in random.permutation(FAULTY) for n in (*random.choice(NORMAL, 2), fault)] + [0, 1]
    cycles = [traces[n] * random.choice([0.99, 1.01]) + random.normal(0, 0.02, (1000, 1)) for n in order]
    return np.vstack(cycles), order


def stream_alerts(traces, kind, seeds=3):
    """Count the faults that alerted, all faults, and false alerts, over every choice of three traces."""
    found = faults = false = 0
    for chosen in training_sets(kind, 3):
        model = train(kind, traces, chosen)
        for seed in range(seeds):
            stream, order = valve_stream(traces, seed)
            cycles = [order[row // 1000] for row, _ in firing({"type": kind, "model": model}, ["i"], stream)]
            found, faults = found + len(set(cycles) & set(FAULTY)), faults + len(FAULTY)
            false += sum(cycle in NORMAL for cycle in cycles)
    return found, faults, false


def bus_days(data, **settings):
    """Return the last scores of the weekend days, and of the weekdays. 1 March 2005 was a Tuesday."""
    daily = scores("histogram", load(data / "bus" / "santiago.dat"), scales=63, **settings)[62::63, 0]
    weekend = (np.arange(len(daily)) + 1) % 7 >= 5
    return daily[weekend], daily[~weekend]


def pir_roc_area(data, **settings):
    """Rank bursts with motion against the others by their last scores, without the glitchy first sample."""
    table = load(data / "pir" / "analogue-bursts.csv.gz")
    moving, bursts = table[:, 0] == 3, table[:, 3:]
    size = bursts.shape[1]
    score = scores("histogram", bursts.ravel(), scales=size, **settings)[size - 1 :: size, 0]
    return float(np.mean(np.sign(score[moving, None] - score[~moving]) + 1) / 2)


def fleet(seed, injected):
    """Simulate 16 nodes' CPU and memory for 1,000 ticks, and say which nodes are odd when."""
    random = np.random.default_rng(seed)
    values = random.normal([5, 20], [1, 0.3], (1000, 16, 2)) + random.uniform(-0.5, 0.5, (16, 2))
    values[random.integers(0, 1000, 16), np.arange(16), 0] += random.uniform(20, 80, 16)
    odd = np.zeros((1000, 16), bool)
    for first, last, nodes, dimension, level in INJECTIONS if injected else ():
        for node in nodes:
            start = first + random.integers(0, 2)
            values[start : last + 1, node - 1, dimension] = random.normal(level, 0.5, last + 1 - start)
        odd[first : last + 1, [n - 1 for n in (nodes if len(nodes) < 8 else [6])]] = True
    return values.reshape(1000, 32), odd


def jiang(seeds=20):
    """Return each seed's F measure, the longest delay, the wrongly named nodes, and the false alerts."""
    names = [f"{node}.{metric}" for node in range(1, 17) for metric in ("cpu", "memory")]
    table = {"type": "entropy", "series": ["*.cpu", "*.memory"]}
    measures, delays, wrong, healthy = [], [], 0, 0
    for seed in range(seeds):
        values, odd = fleet(seed, injected=True)
        alarm = scores("entropy", values, dimensions=2) >= 1
        measures.append(2 * (alarm & odd).sum() / (alarm.sum() + odd.sum()))
        named = [(row, int(alert.series.split(".")[0]) - 1) for row, alert in firing(table, names, values)]
        wrong += sum(not odd[row, node] for row, node in named)
        for start, node in np.argwhere(odd[1:] & ~odd[:-1]) + np.array([1, 0]):
            delays.append(min((row - start for row, n in named if n == node and row >= start), default=1000))
        healthy += len(firing(table, names, fleet(seed, injected=False)[0]))
    return measures, max(delays), wrong, healthy


def bhatnagar(seeds=200):
    """Return the share of spikes found, and of normal points flagged. The amplitudes are ours."""
    found, false = [], []
    for seed in range(seeds):
        random, t = np.random.default_rng(seed), np.arange(1000)
        signal = 0.005 * t + 2 * np.sin(2 * np.pi * t / 100) + random.normal(0, 1, 1000)
        spikes = random.choice(t[100:], 20, replace=False)
        signal[spikes] += random.uniform(8, 14, 20) * random.choice([-1, 1], 20)
        alarm = scores("zscore", signal)[:, 0] >= 1
        found.append(alarm[spikes].mean())
        false.append(np.delete(alarm, spikes).mean())
    return float(np.mean(found)), float(np.mean(false))


def main():
    data = Path(os.environ["EDGEWATCH_DATA"])
    traces = valve_traces(data)
    for kind, count in itertools.product(TABLE_1, (1, 2)):
        for candidates, (found, tests, ratio) in table_1(traces, kind, count).items():
            print(f"{kind}, {count} training, R = {candidates or 'k'}: {found}/{tests}, weakest {ratio:.2f}x")
    for count in 1, 2:
        found, tests, ratio = table_1(traces, "dtw", count, band=0)[None]
        print(f"dtw with a band of 0, {count} training: {found}/{tests}, weakest {ratio:.2f}x")
    for row in WHOLE_TRACES:
        misses = whole_trace_misses(traces, row)
        print(f"{row}: {32 - sum(map(len, misses))}/32, misses {misses}")
    for kind in TABLE_1:
        print("{} stream: {}/{} faults alert, {} false alerts".format(kind, *stream_alerts(traces, kind)))
    for settings in {}, {"threshold": 1.0}:
        weekend, weekdays = bus_days(data, **settings)
        print(f"bus {settings}: weekend from {weekend.min():.2f}, weekdays to {weekdays.max():.2f}")
        print(f"PIR {settings}: ROC area {pir_roc_area(data, **settings):.3f}")
    measures, delay, wrong, healthy = jiang()
    print(f"fleet: F {np.mean(measures):.3f}, at least {min(measures):.3f}; named within {delay} ticks")
    print(f"fleet: {wrong} alerts name a wrong node; {healthy} alerts when healthy")
    print("spikes: {:.1%} found, {:.4%} false positives".format(*bhatnagar()))


if __name__ == "__main__":
    main()
