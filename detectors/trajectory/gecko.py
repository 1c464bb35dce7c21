"""Gecko: a cycle is a sequence of states, each with rules for its features and limits on how long it lasts.

    rest -> rise-1 -> rise-2 -> hold -> fall -> rest

A point costs its squared distance from the rules of its state. The machine is nondeterministic: it keeps the
cheapest way to be in each state at each age. It finds a cycle of the wrong shape or the wrong timing, and
names the state that was left, skipped, too long or too short. It is blind to a change that stays within a
state's rules. It costs O(states x features) a kept point.

It follows section 2.2 of Mahoney and Chan, "Trajectory Boundary Modeling of Time Series for Anomaly
Detection" (2005). docs/methods/detectors.md lists where it departs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from edgewatch.detectors.core.base import Cause
from edgewatch.detectors.core.records import FLOAT, record
from edgewatch.detectors.core.running import bounded_count, ring_index
from edgewatch.detectors.core.settings import require_between
from edgewatch.detectors.kernels import (
    Codes,
    Matrix,
    Record,
    Records,
    Rows,
    Vector,
    as_floats,
    helper,
    kernel,
)
from edgewatch.detectors.trajectory import ordered, timing, training
from edgewatch.detectors.trajectory.alignment import Average
from edgewatch.detectors.trajectory.model import TrajectoryModel
from edgewatch.detectors.trajectory.ordered import ELSEWHERE, FARTHEST, NEVER, take_least
from edgewatch.detectors.trajectory.pieces import DISTANCES, boxes, measure
from edgewatch.detectors.trajectory.states import MOST_STATES, State, learn_states

# The least threshold, as a mean squared distance. Less is keener after training on cycles that are much
# alike, and alarms on more good ones. It was chosen on the valve traces in docs/methods/results.md.
_FLOOR = 0.0005
_MOST_AGES = 32  # A longer state counts its age in steps of several points. More are more exact, and slower.
_BRIEF_STATES = 3  # Blame goes this far to a hold. More can blame one that ended on time.

_FAULTS = ("skipped", "too-long", "too-short")
_SKIPPED, _TOO_LONG, _TOO_SHORT = range(len(_FAULTS))  # The codes after these are the features' axes.

_TIMER = np.dtype(
    [
        ("first", np.int64),  # The state's costs are from here to `end`, youngest first.
        ("ripe", np.int64),  # From here on, they are old enough to move to the next state.
        ("end", np.int64),
        ("stride", np.int64),  # The points from one age to the next.
        ("is_brief", np.int64),  # Whether it may pass between two points.
        ("is_endless", np.int64),
    ]
)
_PLACE = record(
    points=FLOAT,
    state=FLOAT,  # The state of the last point that fitted.
    is_ripe=FLOAT,  # Whether that state had lasted long enough.
)


@dataclass(frozen=True, kw_only=True)
class GeckoModel(TrajectoryModel):
    """The states that good cycles pass through."""

    state: Annotated[tuple[State, ...], "Up to 100, in the order of the cycle. The first is its rest."]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 2 <= len(self.state) <= MOST_STATES:
            raise ValueError(f"give from 2 to {MOST_STATES} of [[state]], not {len(self.state)}")
        if len({state.name for state in self.state}) < len(self.state):
            raise ValueError("give each [[state]] a name of its own")
        self.sides()

    def sides(self) -> Matrix:
        """Return the low and the high side of each state on each axis. Open ones stop with the others."""
        sides = np.array([state.sides(self.feature) for state in self.state])
        closed = np.ma.masked_invalid(sides)
        low, high = (each.filled(0.0)[:, None] for each in (closed.min(axis=(0, 2)), closed.max(axis=(0, 2))))
        return np.asarray(np.clip(sides, low, high))


@dataclass(frozen=True, kw_only=True)
class Settings(ordered.Settings):
    model: Annotated[GeckoModel, "The file that `edgewatch train gecko` wrote."]


@dataclass(frozen=True, kw_only=True)
class GeckoTraining(training.Training):
    states: Annotated[int, "The most states that the model may have. A simple cycle gets fewer."] = 30

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("states", self.states, 2, MOST_STATES)


@helper
def _exit_cost(costs: Vector, timer: Record) -> float:
    """Return the cost of the cheapest match that has been in a state for long enough."""
    least = NEVER
    for age in range(timer["ripe"], timer["end"]):
        least = min(least, costs[age])
    return least


@helper
def _advance(costs: Vector, timers: Records, distances: Vector, points: float, restart: float) -> None:
    """Let each match stay in its state and grow older, or enter the next state."""
    entry = min(_exit_cost(costs, timers[-1]), restart)
    for state in range(len(timers)):
        timer, distance = timers[state], min(distances[state], FARTHEST)
        first, last, leaving = timer["first"], timer["end"] - 1, _exit_cost(costs, timer)
        if timer["stride"] == 1 or ring_index(points, timer["stride"]) == 0:
            oldest = costs[last]
            for age in range(last, first, -1):
                costs[age] = costs[age - 1]
            costs[first] = NEVER
            if timer["is_endless"]:
                costs[last] = min(costs[last], oldest)
        costs[first] = min(costs[first], entry)
        for age in range(first, last + 1):
            costs[age] += distance
        entry = min(leaving, entry + distance) if timer["is_brief"] else leaving


@helper
def _blame(s: Record, timers: Records, sides: Matrix, point: Vector, distances: Vector, cost: float) -> int:
    """Return a state and what went wrong with it, by where the point would have fitted."""
    count, axes = len(timers), len(point)
    state, near, codes = bounded_count(s["state"], count - 1), ELSEWHERE * cost, len(_FAULTS) + axes
    # The rules of neighbours overlap, so a match outstays a hold in the brief states around it.
    fits, held, longest = distances[state] < near, state, 2 * _span(timers[state])
    for other in range(max(state - _BRIEF_STATES, 1), min(state + 1 + _BRIEF_STATES * int(fits), count)):
        if distances[other] < near and _span(timers[other]) > longest:
            held, longest = other, _span(timers[other])
    if fits or held != state:
        return held * codes + _TOO_LONG
    for later in range(state + 1, count + 1 if state else count):
        if distances[later % count] < near:
            return (state + 1) % count * codes + _SKIPPED if s["is_ripe"] else state * codes + _TOO_SHORT
    largest, lead = 0.0, 0
    for axis in range(axes):
        gap = max(sides[axis, state] - point[axis], point[axis] - sides[axes + axis, state])
        if gap > largest:
            largest, lead = gap, axis
    return state * codes + len(_FAULTS) + lead


@helper
def _span(timer: Record) -> int:
    return int((timer["end"] - timer["first"]) * timer["stride"])


@kernel
def _match(
    points: Matrix,
    sides: Matrix,
    timers: Annotated[Records, _TIMER, 1],
    restart: float,
    fitting: float,
    places: Annotated[Records, _PLACE, 1],
    all_costs: Rows,
    added: Matrix,
    causes: Codes,
) -> None:
    """A point that costs no more than `fitting` shows which state the cycle is in."""
    work, count = np.empty((2, len(timers))), 0
    for subject in range(added.shape[1]):
        s, costs = places[subject], np.ascontiguousarray(all_costs[subject])
        for row in range(len(added)):
            if math.isnan(added[row, subject]):
                continue
            point = points[count]
            count += 1
            s["points"] += 1
            measure(sides, 0, len(timers), point, work)
            _advance(costs, timers, work[DISTANCES], s["points"], restart)
            cost, best = take_least(costs)
            if cost <= fitting or s["points"] == 1:
                state = 0
                while timers[state]["end"] <= best:
                    state += 1
                s["state"], s["is_ripe"] = state, _exit_cost(costs, timers[state]) <= fitting
            added[row, subject] = cost
            causes[row, subject] = _blame(s, timers, sides, point, work[DISTANCES], cost)


def _timers(model: GeckoModel) -> Records:
    """Lay out the ages of each state. Where a limit falls between two ages, the more lenient one counts."""
    rows, first = [], 0
    for state in model.state:
        shortest = state.shortest // model.subsample
        oldest = max(math.ceil((state.longest or state.shortest) / model.subsample) - 1, 0)
        stride = max(math.ceil(oldest / (_MOST_AGES - 1)), 1)
        end = first + math.ceil(oldest / stride) + 1
        ripe = first + max(shortest - 1, 0) // stride
        rows.append((first, ripe, end, stride, shortest == 0, state.longest is None))
        first = end
    return np.array(rows, _TIMER)


class Gecko(ordered.Ordered[Settings]):
    """Scores each series by how far it is from passing through the states of a `GeckoModel`."""

    Settings = Settings
    Training = GeckoTraining
    Model = GeckoModel

    def _prepare_match(self, scale: Vector) -> tuple[Matrix, dict[str, object]]:
        model = self.settings.model
        sides = np.array([state.sides(model.feature) for state in model.state]) / scale[:, None]
        self._sides, self._timers = as_floats(boxes(sides[..., 0], sides[..., 1])), _timers(model)
        levels = model.sides()[:, 0] / scale[0]
        levels[0] = levels[0].mean()
        return levels, {"place": _PLACE, "costs": (FLOAT, (int(self._timers["end"][-1]),))}

    def _match(self, points: Matrix, costs: Matrix, causes: Codes) -> None:
        limits = self._restart, self._threshold / self.settings.model.window
        state = self.fields["place"], self.fields["costs"]
        _match(points, self._sides, self._timers, *limits, *state, costs, causes)

    def explain(self, cause: int) -> Cause:
        model = self.settings.model
        faults = [*_FAULTS, *(feature.name for feature in model.feature)]
        state, fault = divmod(cause % (len(faults) * len(model.state)), len(faults))
        return Cause(feature=f"{model.state[state].name}.{faults[fault]}", segment=state + 1)

    @classmethod
    def train(cls, recordings: Sequence[Matrix], options: GeckoTraining) -> GeckoModel:
        return cls.study(recordings, options).model

    @classmethod
    def study(cls, recordings: Sequence[Matrix], options: GeckoTraining) -> training.Study[GeckoModel]:
        """Average the cycles, cut the average into states, and fit each state's rules to all the cycles."""

        def fit(mean: Average, scale: Vector, common: dict[str, Any]) -> GeckoModel:
            return GeckoModel(state=learn_states(mean, TrajectoryModel(**common), options.states), **common)

        def untimed(model: GeckoModel) -> GeckoModel:
            return replace(
                model, state=tuple(replace(each, shortest=0, longest=None) for each in model.state)
            )

        return timing.study(recordings, options, fit, untimed, cls, _FLOOR)
