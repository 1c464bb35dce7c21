"""The kernel takes one group's rows through the lattice: it finds their modes, judges them, and learns.

A mode is active while its states have its values, and settled once the measurements have had time to follow.
Training runs the same kernel twice, as the paper does: once to COUNT, and once to CALIBRATE.
"""

import math
from typing import Annotated, Any

import numpy as np

from edgewatch.detectors.core.base import ADOPTED
from edgewatch.detectors.core.points import take_row
from edgewatch.detectors.core.records import FLOAT, record
from edgewatch.detectors.kernels import Codes, Indices, Matrix, Record, Records, Vector, helper, kernel
from edgewatch.detectors.modes.judging import (
    AGE,
    DISTANCE,
    IS_SETTLED,
    IS_WATCHED,
    LEAN,
    SCORE,
    UNSEEN,
    level_of,
    misfit,
    oddness,
)
from edgewatch.detectors.modes.kinds import note_sample
from edgewatch.detectors.modes.lattice import AXIS, COLUMN, COUNTER, HEAD, MODE, SERIES, STATE, Plan
from edgewatch.detectors.modes.learning import adopts, calibrate, count_row
from edgewatch.detectors.modes.model import MOST_SERIES
from edgewatch.detectors.modes.moments import enough_rows, fit

JUDGE, LEARN, COUNT, CALIBRATE = range(4)
RULES = record(
    task=FLOAT,
    finds_kinds=FLOAT,
    threshold=FLOAT,
    warm_up=FLOAT,
    fresh=FLOAT,
    fresh_timed=FLOAT,
    patience=FLOAT,
    patience_timed=FLOAT,
)

FEATURES = ("conflict", "stalled", "rising", "new-state", "combination")
CONFLICT, STALLED, RISING, NEW_STATE, COMBINATION = range(len(FEATURES))
BASE = MOST_SERIES + 1
"""A cause is a number in this base. From its last digit: the feature, the series, and each state plus 1."""

_SKEW = 3  # States that switch together may be this many rows apart, less one. More delays their alerts.
_CLARITY = (0.7, 2.0, 1.0, 0.9)  # By level. One state explains best, so it is named even if it scores less.


@helper
def _advance(
    samples: Vector, now: float, fresh: float, columns: Records, series: Records, head: Record, latest: Vector
) -> bool:
    """Take a row's samples, and return whether it is complete. A counter's latest is whether it rose."""
    for k in range(len(latest)):
        s = series[k]
        if not math.isnan(samples[k]):
            s["rose"] = 1.0 if s["known"] == 1 and samples[k] > s["value"] else 0.0
        s["age"] = 1.0 if head["run"] <= 0 or abs(samples[k] - s["value"]) > 0 else s["age"] + 1
    is_complete = take_row(series, samples, now, fresh, latest)
    head["run"] = max(head["run"], 0.0) + 1 if is_complete else 0.0
    for k in range(len(latest)):
        if columns[k]["kind"] == COUNTER:
            latest[k] = series[k]["rose"]
    return is_complete


@helper
def _smooth(latest: Vector, described: Indices, run: float, recent: Matrix, point: Vector) -> None:
    """Put the mean of the last rows in `point`. Unlike a decaying mean, it soon forgets a switch entirely."""
    for i in range(len(point)):
        recent[int(run % len(recent)) % len(recent), i] = latest[described[i]]
        change = 0.0
        for slot in range(len(recent)):
            change += recent[slot, i] - latest[described[i]]
        point[i] = latest[described[i]] + change / len(recent)


@helper
def _find_active(latest: Vector, subsets: Codes, modes: Records, count: int, active: Indices) -> None:
    """Put in `active` the mode that each subset of the states is in, or -1."""
    active[:] = -1
    for index in range(count):
        subset = int(min(max(modes[index]["subset"], 0.0), len(subsets) - 1))
        matches = True
        for j in range(level_of(subsets[subset])):
            matches = matches and modes[index]["when"][j] == latest[subsets[subset, j]]
        if matches:
            active[subset] = index


@helper
def _cause(feature: int, lead: int, subset: Codes, columns: Records, notes: Matrix) -> tuple[int, int]:
    """Return a cause, and its first state or -1. That is the one that fits worst by itself."""
    first, worst, others = -1, -math.inf, 0
    for k in subset:
        if k >= 0 and k != lead and notes[int(columns[k]["subset"]), SCORE] > worst:
            first, worst = k, notes[int(columns[k]["subset"]), SCORE]
    for k in subset:
        if k >= 0 and k != lead and k != first:
            others = others * BASE + int(k) + 1
    return feature + len(FEATURES) * (lead + BASE * (int(first) + 1 + BASE * others)), int(first)


@helper
def _judge(
    point: Vector,
    smoothing: int,
    task: float,
    is_full: bool,
    plan: tuple[Records, Indices, Codes],
    lattice: tuple[Records, Records, Matrix, Matrix],
    series: Records,
    active: Indices,
    notes: Matrix,
    offset: Vector,
) -> tuple[float, int, int, int, float]:
    """Fill `notes`. Return the worst score, and the subset, feature, series and expected value to name."""
    columns, described, subsets = plan
    modes, axes, moments, shapes = lattice
    states, skew = 0, float(min(_SKEW, smoothing))
    worst, clearest, named = 0.0, 0.0, (0, CONFLICT, 0, math.nan)
    for position in range(len(subsets)):
        level, index, note = level_of(subsets[position]), active[position], notes[position]
        states += level == 1
        age, wait, newest, is_redundant = notes[0, AGE], notes[0, AGE] - smoothing, 0, False
        for j in range(level):
            k = subsets[position, j]
            if series[k]["age"] <= age:
                age, newest = series[k]["age"], int(k)
            wait = min(wait, series[k]["age"] - columns[k]["settle"] - smoothing)
            own = active[int(columns[k]["subset"])]
            is_redundant = is_redundant or (own >= 0 and modes[own]["rows"] >= modes[0]["rows"])
        note[:] = 0.0
        note[AGE], note[IS_SETTLED], note[DISTANCE] = age, 1.0 if wait >= 0 else 0.0, -1.0
        if task == COUNT or (index < 0 and is_full):
            continue
        score, feature, lead, expected = 0.0, COMBINATION, newest, math.nan
        if level == 1 and index < 0:
            score, feature = UNSEEN, NEW_STATE
        elif level > 1:
            rivals = states * (states - 1) // 2 if level == 2 else states * (states - 1) * (states - 2) // 6
            odd = oddness(subsets[position, :level], index, age, skew, max(rivals, 1), columns, active, modes)
            score, note[IS_WATCHED] = max(odd, 0.0), 1.0 if odd >= 0 else 0.0
        is_known = index >= 0 and len(point) > 0 and modes[index]["settled"] >= enough_rows(len(point))
        if is_known and wait >= 0 and not is_redundant:
            mode = modes[index]
            if mode["fitted_for"] <= 0:
                fit(index, level, columns, described, modes, axes, moments, shapes[index], offset)
            off, axis, should, note[DISTANCE], note[LEAN] = misfit(
                point, mode, axes[index], shapes[index], offset
            )
            if off > score and mode["tested"] >= enough_rows(len(point)):
                score, feature, lead, expected = off, CONFLICT, described[axis], should
                if columns[lead]["kind"] == COUNTER:
                    feature, expected = STALLED if point[axis] < should else RISING, math.nan
        note[SCORE], worst = score, max(worst, score)
        clarity = math.inf if feature == NEW_STATE else score * _CLARITY[level]
        if clarity > clearest:
            clearest, named = clarity, (position, feature, lead, expected)
    return worst, named[0], named[1], named[2], named[3]


@helper
def _lasting(score: float, feature: int, smoothing: int, head: Record) -> float:
    """Return a conflict's least score of three rows, as a measurement may be reported ahead of its state."""
    least = min(score, head["last_score"], head["earlier_score"])
    head["earlier_score"], head["last_score"] = head["last_score"], score
    return float(score if smoothing < _SKEW or feature in (NEW_STATE, COMBINATION) else least)


@kernel
def score_group(
    first_row: int,
    group: int,
    clock: Vector,
    values: Matrix,
    all_rules: Annotated[Records, RULES, 1],
    columns: Annotated[Records, COLUMN, 1],
    described: Indices,
    subsets: Codes,
    heads: Annotated[Records, HEAD, 1],
    series: Annotated[Records, SERIES, 1],
    recent: Matrix,
    modes: Annotated[Records, MODE, 1],
    axes: Annotated[Records, AXIS, 2],
    moments: Matrix,
    shapes: Matrix,
    scores: Matrix,
    expected: Matrix,
    cause: Codes,
    state_values: Matrix,
) -> int:
    """Return -1 at the block's end. If a series changes its kind, return the next row, for a new plan."""
    rules, head, size = all_rules[0], heads[group], len(columns)
    plan, lattice, task = (columns, described, subsets), (modes, axes, moments, shapes), rules["task"]
    latest, point, offset = np.zeros(size), np.zeros(len(described)), np.zeros(len(described))
    active, notes = np.zeros(len(subsets), np.int64), np.zeros((len(subsets), SCORE + 1))
    count, start = int(min(max(head["modes"], 0.0), len(modes))), group * (values.shape[1] // len(heads))
    has_switched = True
    for row in range(first_row, len(values)):
        samples, is_empty, has_changed = values[row, start : start + size], True, False
        for k in range(size):
            if not math.isnan(samples[k]):
                is_empty = False
                has_changed |= rules["finds_kinds"] > 0 and note_sample(series[k], samples[k])
        if is_empty:
            continue
        head["rows"] += 1
        now = clock[row] if rules["fresh_timed"] else head["rows"]
        is_complete = _advance(samples, now, rules["fresh"], columns, series, head, latest)
        if has_changed:
            scores[row, group] = 0.0 if is_complete else math.nan
            return row + 1
        if not is_complete:
            continue
        for k in range(size):
            has_switched |= columns[k]["kind"] == STATE and series[k]["age"] == 1
        if has_switched:
            _find_active(latest, subsets, modes, count, active)
        has_switched, notes[0, AGE] = False, head["run"]
        _smooth(latest, described, head["run"], recent, point)
        is_full = task == LEARN and count == len(modes)
        worst, position, feature, lead, should = _judge(
            point, len(recent), task, is_full, plan, lattice, series, active, notes, offset
        )
        is_young = modes[0]["rows"] < rules["warm_up"]
        score = 0.0 if is_young else worst / rules["threshold"]
        scores[row, group] = _lasting(score, feature, len(recent), head)
        cause[row, group], first = _cause(feature, lead, subsets[position], columns, notes)
        expected[row, group], state_values[row, group] = should, latest[first] if first >= 0 else math.nan
        if task == CALIBRATE:
            calibrate(True, len(point), modes, active, notes)
        elif task != JUDGE:
            now = clock[row] if rules["patience_timed"] else head["rows"]
            is_adopted = adopts(score, lead, now, rules["patience"], head, series)
            if is_adopted:
                scores[row, group], cause[row, group] = 0.0, ADOPTED
            elif head["wary"] > 0:
                continue
            elif task == LEARN and 2 * modes[0]["rows"] >= rules["warm_up"]:  # Earlier shapes are far off.
                calibrate(is_young, len(point), modes, active, notes)
            is_trusted = is_young or is_adopted
            count = count_row(latest, point, is_trusted, subsets, lattice, count, active, notes, offset)
            head["modes"] = count
    return -1


def run(
    row: int, group: int, block: tuple[Vector, Matrix], rules: Records, plan: Plan, state: Records, *out: Any
) -> int:
    """Call the kernel with one group's part of the state."""
    parts = (state[name][group] for name in ("series", "recent", "modes", "axes", "moments", "shapes"))
    arguments: tuple[Any, ...] = *block, rules, *plan, state["head"], *parts, *out
    return score_group(row, group, *arguments)
