"""Adds a row to the lattice, and decides when an alarm has gone on long enough to be learned."""

from edgewatch.detectors.kernels import Codes, Indices, Matrix, Record, Records, Vector, helper
from edgewatch.detectors.modes.judging import AGE, DISTANCE, IS_SETTLED, IS_WATCHED, LEAN, level_of
from edgewatch.detectors.modes.model import LEAST_REACH
from edgewatch.detectors.modes.moments import add_point, enough_rows

_WARY_ROWS = 10  # Learning waits for this many calm rows. Fewer learns more of a fault that comes and goes.
# Calm takes this share of its time off a series' alarms. Less learns a change in a rarer mode, and also a
# fault that comes back more seldom.
_FORGIVEN = 0.1
_STRETCH = 0.005  # A calm row beyond a mode's reach adds this share of the excess. More follows faults too.


@helper
def count_row(
    latest: Vector,
    point: Vector,
    is_trusted: bool,
    subsets: Codes,
    lattice: tuple[Records, Records, Matrix, Matrix],
    count: int,
    active: Indices,
    notes: Matrix,
    offset: Vector,
) -> int:
    """Add the row to its modes, making new ones while there is room. Return how many there are."""
    modes, axes, moments, _ = lattice
    for position in range(len(subsets)):
        if active[position] < 0 and count < len(modes):
            active[position], modes[count]["subset"], modes[count]["reach"] = count, position, LEAST_REACH
            for j in range(level_of(subsets[position])):
                modes[count]["when"][j] = latest[subsets[position, j]]
            count += 1
        index, note = active[position], notes[position]
        if index < 0:
            continue
        mode = modes[index]
        mode["visits"] += 1.0 if note[AGE] == 1 or mode["rows"] == 0 else 0.0
        mode["rows"] += 1
        if is_trusted or not note[IS_WATCHED]:
            mode["longest"] = max(mode["longest"], note[AGE])
        if note[IS_SETTLED]:
            add_point(point, mode, axes[index], moments[index], offset)
    return count


@helper
def calibrate(is_trusted: bool, width: int, modes: Records, active: Indices, notes: Matrix) -> None:
    """Stretch the modes to hold the row: at once if it is known to be good or they are new, else a little."""
    for position in range(len(active)):
        if active[position] >= 0 and notes[position, DISTANCE] >= 0:
            mode = modes[active[position]]
            share = 1.0 if is_trusted or mode["tested"] < enough_rows(width) else _STRETCH
            mode["reach"] += share * max(notes[position, DISTANCE] - mode["reach"], 0.0)
            mode["lean"] += share * max(notes[position, LEAN] - mode["lean"], 0.0)
            mode["tested"] += 1


@helper
def adopts(score: float, lead: int, now: float, patience: float, head: Record, series: Records) -> bool:
    """Add up the time for which each series has led an alarm, and return whether this one is to be learned.

    The sum outlasts a pause, because a change in one mode shows only while the machine is in it.
    """
    step, head["judged_at"] = min(max(now - head["judged_at"], 0.0), patience / 10), now
    for k in range(len(series)):
        change = step if score >= 1 and k == lead else -_FORGIVEN * step
        series[k]["alarmed_for"] = max(series[k]["alarmed_for"] + change, 0.0)
    is_adopted = bool(score >= 1 and series[lead]["alarmed_for"] >= patience)
    if is_adopted:  # Go on adopting until the series has been calm for as long again.
        series[lead]["alarmed_for"] = (1 + _FORGIVEN) * patience
    head["wary"] = 0.0 if is_adopted else _WARY_ROWS if score >= 1 else max(head["wary"] - 1, 0.0)
    return is_adopted
