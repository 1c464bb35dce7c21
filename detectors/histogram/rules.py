"""Turns a stream of distances into scores, by a learned alarm level and the paper's three outlier rules."""

import math
from typing import Literal

from edgewatch.detectors.core.records import FLOAT, record
from edgewatch.detectors.kernels import Record, Vector, helper

Rule = Literal["threshold", "top", "neighbour"]
THRESHOLD, TOP, NEIGHBOUR = range(3)

_SUMS = record(sum=FLOAT, squares=FLOAT, alarmed=FLOAT)
USUAL = record(
    windows=FLOAT,  # How many windows the next two have learned from.
    mean=FLOAT,
    square=FLOAT,
    level=FLOAT,  # The alarm level that those two give, or 0 if it must be worked out again.
    progress=FLOAT,  # The share of the current window that has passed.
    now=_SUMS,
    before=_SUMS,
)
"""The usual distance, with the sums of the distances in the current window and in the one before it."""

_WARM_UP_WINDOWS = 2.0  # More gives a surer first alarm level, and a later start.
_MEMORY_WINDOWS = 200.0  # The usual distance spans this many. More is steadier, and slower to adapt.
_SIGMAS = 5.0  # The alarm level is this far above the mean distance. Less is keener, and alarms more often.

_RANKS = 256  # The `top` rule counts distances in this many bins. More rank them finer, at more cost.
_NOT_QUITE = 0.99  # The highest score of a distance that may not alarm.


@helper
def relative_to_usual(s: Record, distance: float, noise: float, most: float, step: float) -> float:
    """Return the distance over an alarm level that allows for how far such distances have strayed so far.

    Correlated samples give larger distances than `noise`, the level for independent ones. The level stays
    within `most`, so that it can be reached. `step` is the share of a window that one sample is.
    """
    now, before = s["now"], s["before"]
    windows = max(s["windows"], 0.0)
    if s["level"] == 0:
        # Overlapping windows are much alike, so a young estimate of the spread is too small.
        spread = math.sqrt(max(s["square"] - s["mean"] ** 2, 0.0) + (0.4 * s["mean"]) ** 2 / (1 + windows))
        s["level"] = min(s["mean"] + _SIGMAS * spread, most)
    level = max(noise, s["level"], 1e-9)
    warm = windows >= _WARM_UP_WINDOWS
    learned = min(distance, level) if warm else distance
    now["sum"] += step * learned
    now["squares"] += step * learned * learned
    if warm and distance >= level:
        now["alarmed"] = 1.0
    s["progress"] += step
    if s["progress"] >= 1:
        # A change takes a window to build up, so each is learned a window late. One next to an alarm
        # counts for little: just enough that a new kind of normal is learned in the end.
        if before["sum"] > 0:
            weight = 0.02 if before["alarmed"] or now["alarmed"] else 1.0
            share = weight / min(windows + weight, _MEMORY_WINDOWS)
            s["mean"] += share * (before["sum"] - s["mean"])
            s["square"] += share * (before["squares"] - s["square"])
            s["windows"], s["level"] = windows + weight, 0.0
        now["sum"] += 1e-12  # This marks the window as seen, even if every distance was 0.
        before["sum"], before["squares"], before["alarmed"] = now["sum"], now["squares"], now["alarmed"]
        now["sum"] = now["squares"] = now["alarmed"] = 0.0
        s["progress"] = 0.0
    return distance / level if warm else min(distance / level, _NOT_QUITE)


def rule_width(rule: Rule, neighbours: int) -> int:
    """Return how many numbers a rule keeps."""
    return {"threshold": 0, "top": 1 + _RANKS, "neighbour": 1 + 2 * (2 * neighbours + 1)}[rule]


@helper
def among_top(s: Vector, distance: float, score: float, share: float, span: float) -> float:
    """Return the score, kept below 1 unless the distance is in the top `share` of about the last `span`.

    `s` holds the total count, and then the count in each of the logarithmic bins.
    """
    rank = 1 + int(min(max(16 * math.log2(distance + 1e-9) + 12 * 16, 0.0), _RANKS - 1.0))
    s[rank] += 1
    s[0] += 1
    if s[0] > 2 * span:
        for k in range(len(s)):
            s[k] /= 2
    as_large = 0.0
    for k in range(rank, len(s)):
        as_large += s[k]
    return score if as_large - s[rank] / 2 <= share * s[0] else min(score, _NOT_QUITE)


@helper
def local_maximum(s: Vector, distance: float, score: float) -> float:
    """Return the score of V points ago, kept below 1 unless its distance tops the V on either side.

    `s` holds the next index, then a ring of distances, then a ring of scores.
    """
    size = (len(s) - 1) // 2
    newest = int(s[0]) % size
    s[0], s[1 + newest], s[1 + size + newest] = newest + 1, distance, score
    middle = (newest - size // 2) % size
    judged = float(s[1 + size + middle])
    for offset in range(1, size // 2 + 1):
        earlier, later = s[1 + (middle - offset) % size], s[1 + (middle + offset) % size]
        if judged < 1 or earlier >= s[1 + middle] or later > s[1 + middle]:  # A plateau's first point wins.
            return min(judged, _NOT_QUITE)
    return judged
