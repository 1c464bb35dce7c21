"""Measures how models of a cycle train on imperfect recordings, and what a "false alarm" teaches them.

Run it as `EDGEWATCH_DATA=... python -m benchmarks.training`. Every stroke is one of NASA's valve traces with
1% of gain error and noise of 0.02, unless a machine is named.
"""

import os
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import signals
from benchmarks.papers import FAULTY, KINDS, NORMAL, scores, valve_traces
from edgewatch import make_detector
from edgewatch.detectors.core.base import Example
from edgewatch.workbench.simulators import valve_cycle

TIMINGS = {
    "back to back": {},
    "rests of 0 to 3 s": {"rest": 3000},
    "holds of 0 to 5 s more": {"hold": 5000},
    "both": {"hold": 5000, "rest": 3000},
}
MACHINES = {
    "simulated valve": valve_cycle,
    "plunger": lambda random: np.r_[np.zeros(50), signals.stroke(rest=random.integers(200, 2000))],
    "fridge": lambda random: np.repeat([0.1, 5, 4, 0.1], [20, 3, *random.integers(15, 40, 2)]),
    "wave": lambda random: -np.cos(np.linspace(0, 2 * np.pi, random.integers(390, 410))),
}
_HOLDING_ROW = 240
"""Every trace is holding its full current here."""


class Valve:
    """This plays the traces, with up to `hold` and `rest` more samples of each in a cycle."""

    def __init__(self, traces, seed, hold=0, rest=0):
        self.traces, self.random, self.hold, self.rest = traces, np.random.default_rng(seed), hold, rest

    def cycle(self, number):
        trace, random = self.traces[number][:, 0], self.random
        hold = np.full(random.integers(self.hold + 1), np.median(trace[_HOLDING_ROW - 5 : _HOLDING_ROW + 5]))
        rest = np.full(random.integers(self.rest + 1), np.median(trace[-50:]))
        cycle = np.r_[trace[:_HOLDING_ROW], hold, trace[_HOLDING_ROW:], rest]
        return cycle * random.choice([0.99, 1.01]) + random.normal(0, 0.02, len(cycle))

    def good(self, count):
        return [*self.random.choice(NORMAL, count)]

    def play(self, numbers):
        return np.concatenate([self.cycle(number) for number in numbers])[:, None]

    def judge(self, kind, model):
        """Return how many of the 8 faults alarm, and how many of 8 good cycles."""
        return [
            sum(scores(kind, self.play([number]), model=model).max() >= 1 for number in numbers)
            for numbers in (FAULTY, NORMAL * 2)
        ]


def study(kind, recordings):
    return KINDS[kind].study(recordings, KINDS[kind].Training())


def one_bad_in_nine(traces, kind, timing, seeds):
    """Count the sets in which just the bad cycle is named, then the faults found and the false alarms."""
    totals = np.zeros(3, int)
    for seed in range(seeds):
        for bad in FAULTY:
            valve = Valve(traces, [seed, bad], **timing)
            order, place = [*valve.random.permutation(NORMAL * 2)], int(valve.random.integers(9))
            order.insert(place, bad)
            found = study(kind, [valve.play(order)])
            totals += [cycle.number for cycle in found.odd] == [place + 1], *valve.judge(kind, found.model)
    return totals.tolist()


def clean_sets(traces, kind, timing, counts):
    """Count the sets that are cut right with no cycle named, then the faults found and the false alarms."""
    totals = np.zeros(3, int)
    for seed, count in enumerate(counts):
        valve = Valve(traces, seed, **timing)
        found = study(kind, [valve.play(valve.good(count))])
        totals += len(found.cycles) == count and not found.odd, *valve.judge(kind, found.model)
    return totals.tolist()


def other_machine(name, counts):
    """Count the clean sets in which no cycle is named, and at most one at the ends is not counted."""
    right = 0
    for seed, count in enumerate(counts):
        random = np.random.default_rng(seed)
        values = np.concatenate([MACHINES[name](random) * random.normal(1, 0.005) for _ in range(count)])
        found = study("box", [(values + random.normal(0, 0.02, len(values)))[:, None]])
        right += count - 1 <= len(found.cycles) <= count and not found.odd
    return right


def mistimed_holds(traces, kind, changes):
    """Train on 20 cycles. For each change to the hold, count the 4 good traces that then alarm."""
    valve = Valve(traces, 0)
    model, counts = study(kind, [valve.play(valve.good(20))]).model, []
    for change in changes:
        alarms = 0
        for number in NORMAL:
            cycle = valve.cycle(number)
            hold = np.resize(cycle[_HOLDING_ROW - 20 : _HOLDING_ROW], max(change, 0))
            changed = np.r_[cycle[: _HOLDING_ROW - 20], hold, cycle[_HOLDING_ROW - 20 + max(-change, 0) :]]
            alarms += scores(kind, changed, model=model).max() >= 1
        counts.append(int(alarms))
    return counts


def training_seconds(traces, kind):
    """Return the CPU time that training takes on a million rows."""
    valve = Valve(traces, 0)
    recording, start = valve.play(valve.good(1000)), time.process_time()
    study(kind, [recording])
    return time.process_time() - start


def verdicts(traces, kind, repeats):
    """Return the peak scores of each fault (columns) after one (rows) was called a false alarm.

    The repeats differ in noise, phase and hold. The diagonal has their highest, and the rest their lowest.
    """
    model = study(kind, [traces[number] for number in (0, 2, 3)]).model
    valve, later = Valve(traces, 0), Valve(traces, 1, hold=1500, rest=5)
    peaks = np.zeros((len(FAULTY), len(FAULTY)))
    for row, acquitted in enumerate(FAULTY):
        samples = valve.play([1, acquitted, 2])
        detector = make_detector(kind, model=model)
        alarm = int(np.argmax(scores(kind, samples, model=model) >= 1))
        detector.set_examples([Example(0, False, samples[:, 0], alarm)])
        for column, fault in enumerate(FAULTY):
            streams = (later.play([fault, 3]) for _ in range(repeats))
            each = [detector.score(np.arange(len(values)), values).score.max() for values in streams]
            peaks[row, column] = max(each) if row == column else min(each)
    return peaks


def main():
    traces, counts = valve_traces(Path(os.environ["EDGEWATCH_DATA"])), (3, 4, 5, 6, 9, 12, 20, 40) * 3
    for kind in KINDS:
        line = kind + ", {}, {}: {} of 24 sets right, {} of 192 faults, {} of 192 good cycles alarm"
        for name, timing in TIMINGS.items():
            print(line.format(name, "one bad in nine", *one_bad_in_nine(traces, kind, timing, 3)))
            print(line.format(name, "clean", *clean_sets(traces, kind, timing, counts)))
        print(line.format("rests", "two cycles", *clean_sets(traces, kind, {"rest": 3000}, [2] * 24)))
        changes = (-140, -100, -50, 50, 100, 200, 400)
        print(f"{kind}, holds changed by {changes}: {mistimed_holds(traces, kind, changes)} of 4 alarm")
        print(f"{kind}, a million rows: {training_seconds(traces, kind):.1f} s")
    for kind in "box", "path":
        print(f"{kind}, after a verdict:\n{verdicts(traces, kind, 6).round(2)}")
    for name in MACHINES:
        print(f"{name}: {other_machine(name, counts)} of 24 clean sets right")


if __name__ == "__main__":
    main()
