"""This part of a profile tells whether a series switches between two levels, and how regularly."""

import math

from edgewatch.detectors.core.records import FLOAT, record
from edgewatch.detectors.core.running import follow
from edgewatch.detectors.core.switching import RESCALED, SWITCH, track
from edgewatch.detectors.kernels import Record, helper

_MEMORY_CYCLES = 40  # More is steadier, and notices a change of habit later.
_LONG_REST, _FADING = 10.0, 0.997  # So one long rest is remembered for some 200 cycles.

_LENGTHS = record(
    mean=FLOAT,  # These are of the logarithm of a length in samples.
    deviation=FLOAT,  # The mean absolute deviation. For random events it is about 1.
)
CYCLING = record(
    switch=SWITCH,
    cycles=FLOAT,
    runs=_LENGTHS,
    rests=_LENGTHS,
    long_rests=FLOAT,  # A fading count of rests far longer than usual, as a pump has that works only by day.
    edges=FLOAT,  # The time spent between the levels, as a share of the shorter phase. A sine has 0.4.
)


@helper
def _note_length(lengths: Record, samples: float, cycles: float) -> None:
    log = math.log(max(samples, 1.0))
    if cycles > 1:
        lengths["deviation"] = follow(
            lengths["deviation"], abs(log - lengths["mean"]), cycles - 1, _MEMORY_CYCLES
        )
    lengths["mean"] = follow(lengths["mean"], log, cycles, _MEMORY_CYCLES)


@helper
def note(s: Record, x: float) -> None:
    """Take a sample. `end_cycle` must follow."""
    kept = 0.0 if track(s["switch"], x) == RESCALED else 1.0
    s["cycles"] *= kept
    s["long_rests"] *= kept


@helper
def end_cycle(s: Record) -> None:
    """Learn from a whole cycle, if the last sample has started the next."""
    states = s["switch"]
    # One test for "running, and only just", since on noise each of the two is a toss-up to the processor.
    if states["running"] - states["samples"] != 1 or states["cycles"] < 2:
        return
    s["cycles"] += 1
    rest = states["rest_samples"]
    is_long = rest > _LONG_REST and s["cycles"] > 2 and rest > _LONG_REST * usual_samples(s["rests"])
    s["long_rests"] = _FADING * s["long_rests"] + (1.0 if is_long else 0.0)
    _note_length(s["runs"], states["run_samples"], s["cycles"])
    _note_length(s["rests"], rest, s["cycles"])
    shorter = max(min(states["run_samples"], rest), 1.0)
    s["edges"] = follow(s["edges"], min(states["edge_samples"] / shorter, 1.0), s["cycles"], _MEMORY_CYCLES)


@helper
def usual_samples(lengths: Record) -> float:
    """Return the usual length of a run or of a rest."""
    return math.exp(min(lengths["mean"], 50.0))
