"""Measures the memory of shapes on real recordings, beside STUMPY's streaming matrix profile, `stumpi`.

`stumpi` gets the same length of window, and a history of as many windows as `shapes` holds at all its scales
together. That favours it: those span under 2,000 samples at one scale, where `shapes` keeps its windows from
any time. It runs on one thread, and drops its oldest point with each new one. Its compiling, which takes a
minute or two, and its first history are not timed.
"""

import functools
import os
from pathlib import Path

from benchmarks.accuracy.bench import load
from benchmarks.cost.points import BLOCK_ROWS, least_cpu_s
from edgewatch import make_detector

PEER_POINTS = 200
"""`stumpi` takes this many points of each recording at each repeat. Its history is full from the first."""


def score(recording):
    detector, times, values = make_detector("shapes"), recording.times, recording.values
    for start in range(0, len(times), BLOCK_ROWS):
        detector.score(times[start : start + BLOCK_ROWS], values[start : start + BLOCK_ROWS])


def stumpi_s(values, window, history):
    """Return the CPU time of a point."""
    import numba
    from stumpy import stumpi

    numba.set_num_threads(1)  # Idle threads spin, which would count against it.
    profile, later = stumpi(values[:history], window, egress=True), iter(values[history:].tolist())

    def work():
        for _ in range(PEER_POINTS):
            profile.update(next(later))

    work()  # This compiles.
    return least_cpu_s(work) / PEER_POINTS


def beside_stumpi():
    from edgewatch.detectors.shapes.detector import Settings
    from edgewatch.detectors.shapes.scales import LENGTH, SCALES

    if not (data := os.environ.get("EDGEWATCH_DATA")):
        yield "skipped: set EDGEWATCH_DATA to the public recordings (see docs/methods/results.md)"
        return
    recordings = [load(path) for path in sorted(Path(data, "field/tune/shapes").glob("*.csv*"))]
    history = SCALES * Settings().windows + LENGTH - 1
    points = ours_s = theirs_s = 0
    for recording in recordings:  # The two take turns, so that both meet the same machine.
        points += len(recording.times)
        ours_s += least_cpu_s(functools.partial(score, recording))
        theirs_s += len(recording.times) * stumpi_s(recording.values[:, 0], LENGTH, history)
    yield f"{len(recordings)} recordings, {points:,} points: {1e9 * ours_s / points:,.0f} ns a point"
    yield f"stumpi with a window of {LENGTH} and a history of {history:,}: " + (
        f"{1e9 * theirs_s / points:,.0f} ns: {theirs_s / ours_s:,.0f}x"
    )
