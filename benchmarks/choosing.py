"""Measures what `train auto` chooses for NASA's valve, from each set of its normal traces.

Run it as `EDGEWATCH_DATA=... python -m benchmarks.choosing`. `benchmarks.skab` has its figure for SKAB.
"""

import os
from itertools import combinations
from pathlib import Path

from benchmarks.papers import FAULTY, NORMAL, scores, valve_traces
from edgewatch.workbench.training.auto.comparison import compare


def choose_and_judge(traces, training):
    """Return the chosen method, how many faulty traces alarm, and how many of the other normal ones."""
    recordings = [traces[number] for number in training]
    best = compare(recordings).best.candidate
    model = best.method.train(recordings, best.options)
    found, false = (
        sum(bool(scores(best.type_name, traces[number], model=model).max() >= 1) for number in numbers)
        for numbers in (FAULTY, set(NORMAL) - set(training))
    )
    return str(best), found, false


def main():
    traces = valve_traces(Path(os.environ["EDGEWATCH_DATA"]))
    for count in range(1, len(NORMAL) + 1):
        for training in combinations(NORMAL, count):
            method, found, false = choose_and_judge(traces, training)
            unseen = len(NORMAL) - count
            print(f"{training}: {method}, {found} of 8 faults, {false} of {unseen} good traces", flush=True)


if __name__ == "__main__":
    main()
