"""Judges one row against one mode: whether its states belong together, and its measurements with them."""

import math

from edgewatch.detectors.core.spread import mahalanobis
from edgewatch.detectors.kernels import Codes, Indices, Record, Records, Vector, helper
from edgewatch.detectors.modes.model import LEAST_REACH, MOST_LEVELS

AGE, IS_SETTLED, IS_WATCHED, DISTANCE, LEAN, SCORE = range(6)
"""These are the notes on what the active mode of each subset made of the current row."""

UNSEEN = 4.0
"""This is how far off something never seen is, where the worst of good running is 1."""

# A lean alarms at this share of the threshold. Less finds more conflicts, and more false ones. It was
# chosen on the heating recordings.
_LEAN_MARGIN = 0.75
# A combination only ever passes by if it has come this often, and never stayed for this share of its states'
# usual time. Less of the one, or more of the other, takes more chance meetings for a lag.
_PASSING_VISITS, _PASSING_SHARE = 5, 0.25


@helper
def level_of(subset: Codes) -> int:
    """Return how many states a row of `Plan.subsets` lists."""
    level = 0
    while level < MOST_LEVELS and subset[level] >= 0:
        level += 1
    return level


@helper
def oddness(
    states: Codes,
    mode: int,
    age: float,
    skew: float,
    rivals: int,
    columns: Records,
    active: Indices,
    modes: Records,
) -> float:
    """Return how odd it is that some states have had their values together for `age` rows.

    `mode` is -1 if the combination was never seen. One that lasts under `skew` rows is only states that
    switch a sample apart. `rivals` counts the sets of as many states: with more, more go unseen by chance.
    The result is -1 if the combination is an ordinary one, however long it lasts.
    """
    together, meetings, usual_stay = 1.0, 0.0, math.inf
    for k in states:
        position = int(columns[k]["subset"])
        if active[position] < 0:
            return 0.0
        own = modes[active[position]]
        share, stay = own["rows"] / max(modes[0]["rows"], 1.0), own["rows"] / max(own["visits"], 1.0)
        # If the states were independent, it would have begun this often.
        meetings = meetings * share + own["visits"] * together
        together, usual_stay = together * share, min(usual_stay, stay)
    longest, visits = (modes[mode]["longest"], modes[mode]["visits"]) if mode >= 0 else (0.0, 0.0)
    if longest < skew and meetings >= 0.5 + math.log(rivals):
        return UNSEEN if age >= skew else 0.0
    if visits >= _PASSING_VISITS and longest <= _PASSING_SHARE * usual_stay:
        return float(min(age / (abs(longest) + skew), UNSEEN))
    return -1.0


@helper
def misfit(
    point: Vector, mode: Record, axes: Records, shape: Vector, offset: Vector
) -> tuple[float, int, float, float, float]:
    """Return how badly a point fits a mode, where the worst of good running is 1.

    Also return the series that is most to blame, what it should read, and the point's distance and lean.
    """
    lean, most, leaning = 0.0, 0.0, 0
    for i in range(len(point)):
        offset[i] = point[i] - axes[i]["mean"]
        part = axes[i]["weight"] * offset[i] if mode["least_lean"] > 0 else 0.0
        lean += part
        if part > most:
            most, leaning = part, i
    squared, lead, surprise = mahalanobis(offset, shape)
    distance = math.sqrt(squared)
    by_distance = distance / (mode["reach"] if mode["reach"] > 0 else LEAST_REACH)
    furthest = mode["lean"] * (1 + 2 / max(mode["visits"], 1.0))  # Few visits show little of its range.
    by_lean = lean / max(furthest, mode["least_lean"], 1e-9) / _LEAN_MARGIN
    if by_lean > by_distance:
        return by_lean, leaning, axes[leaning]["mean"], distance, lean
    return by_distance, lead, point[lead] - surprise, distance, lean
