"""Defines the states of a `gecko` model, and learns them by clustering an average cycle."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

import numpy as np

from edgewatch.detectors.core.settings import require_between
from edgewatch.detectors.kernels import Indices, Matrix, Vector
from edgewatch.detectors.trajectory.alignment import Average
from edgewatch.detectors.trajectory.model import MOST_SAMPLES, Feature, TrajectoryModel
from edgewatch.detectors.trajectory.training import in_signal_units

MOST_STATES = 100

# Neighbours merge while that adds less than this squared error for each point of the window. Less gives more
# states and tighter rules. It was chosen on the valve traces in docs/methods/results.md.
_MERGE_ERROR = 0.00125
# A state may last this share less than its shortest good stay, or more than its longest. Less finds smaller
# faults of timing, and alarms on more good cycles after training on a few that happen to be alike.
_TIME_SLACK = 0.2
_HOLD_MOVE, _HOLD_POINTS = 0.025, 8  # A state whose middle half moves less, and that lasts longer, is a hold.

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_RULE = re.compile(rf"(?:({_NUMBER}) *<= *)?([A-Za-z][\w-]*)(?: *<= *({_NUMBER}))?", re.ASCII)
_LONGEST_RULE = 200


@dataclass(frozen=True, kw_only=True)
class State:
    """A state is one step of the cycle."""

    name: Annotated[str, "What alerts call it."]
    rules: Annotated[tuple[str, ...], "Each is LOW <= FEATURE <= HIGH. Either side may be left out."]
    shortest: Annotated[int, "The fewest samples that it lasts."] = 0
    longest: Annotated[int | None, "The most. Without it, the state may last for ever."] = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z][\w-]{0,23}", self.name, re.ASCII):
            raise ValueError(f"the state name {self.name!r} must be 1 to 24 ASCII letters, digits, _ or -")
        require_between("shortest", self.shortest, 0, MOST_SAMPLES)
        if self.longest is not None:
            require_between("longest", self.longest, max(self.shortest, 1), MOST_SAMPLES)

    def sides(self, features: Sequence[Feature]) -> Matrix:
        """Return the low and the high side that the rules give each feature. An open side is infinite."""
        names = [feature.name for feature in features]
        sides = np.tile([-math.inf, math.inf], (len(names), 1))
        for rule in self.rules:
            where = f'state "{self.name}": the rule {rule[:_LONGEST_RULE]!r}'
            match = _RULE.fullmatch(rule.strip()) if len(rule) <= _LONGEST_RULE else None
            if not match or match[2] not in names or not (match[1] or match[3]):
                raise ValueError(f"{where} must be LOW <= FEATURE <= HIGH, for one of {', '.join(names)}")
            axis = names.index(match[2])
            if not all(features[axis].is_in_reach(float(side)) for side in (match[1], match[3]) if side):
                raise ValueError(f"{where} is out of all proportion to the feature's scale")
            low, high = sides[axis]
            sides[axis] = max(low, float(match[1] or low)), min(high, float(match[3] or high))
            if sides[axis, 0] > sides[axis, 1]:
                raise ValueError(f"{where} leaves no value that fits. Put the lower number first")
        return sides


def learn_states(mean: Average, model: TrajectoryModel, most: int) -> tuple[State, ...]:
    """Return the rest, then the states of the stroke. Each holds all the good points that align with it."""
    features, every = model.feature, model.subsample
    edges = _cluster(mean, most - 1, _MERGE_ERROR * model.window)
    labels = np.searchsorted(edges, np.arange(len(mean.points)), "right") % len(edges)
    points = np.vstack([path[rows] for path, rows, _ in mean.warps])
    owners = np.concatenate([labels[cells] for _, _, cells in mean.warps])
    # A cycle enters a state at its first point that aligns with it, and leaves the last state at its end.
    entries = [np.append(rows, len(path))[np.searchsorted(cells, edges)] for path, rows, cells in mean.warps]
    stays = np.diff(entries, axis=1)
    fewest, longest = stays.min(axis=0), stays.max(axis=0)
    spread = (longest - fewest) * mean.allowance
    fewest = np.maximum(np.floor(fewest - np.maximum(_TIME_SLACK * fewest, spread)) - 1, 0)
    longest = np.ceil(longest + np.maximum(_TIME_SLACK * longest, spread)) + 1

    rules = [_rules(points[owners == label], features) for label in range(len(edges))]
    timed = zip(_names(mean, edges), rules[1:], fewest * every, longest * every, strict=True)
    return (
        State(name="rest", rules=rules[0]),
        *(State(name=name, rules=own, shortest=int(a), longest=int(b)) for name, own, a, b in timed),
    )


def _cluster(mean: Average, most: int, most_error: float) -> Indices:
    """Return the first point of each state of the stroke, and then its end. It merges by Ward's criterion."""
    points = mean.points
    weights: Vector = np.diff(mean.times, append=mean.times[-1] + 1).astype(float)
    sizes = np.append(0, weights.cumsum())
    sums = np.vstack([np.zeros(points.shape[1]), (points * weights[:, None]).cumsum(axis=0)])
    edges = np.arange(mean.stroke.start, mean.stroke.stop + 1)
    while len(edges) > 2:
        counts = np.diff(sizes[edges])
        gaps = (np.diff(np.diff(sums[edges], axis=0) / counts[:, None], axis=0) ** 2).sum(axis=1)
        errors = gaps * counts[1:] * counts[:-1] / (counts[1:] + counts[:-1])
        if errors.min() > most_error and len(counts) <= most:
            break
        edges = np.delete(edges, errors.argmin() + 1)
    # The last point of a long state is often on the next one's edge, and would loosen its rules.
    edges[1:-1] -= np.diff(edges)[:-1] >= _HOLD_POINTS
    return edges


def _rules(points: Matrix, features: Sequence[Feature]) -> tuple[str, ...]:
    scale = np.array([feature.scale for feature in features])
    lows, highs = (in_signal_units(corner, scale) for corner in (points.min(axis=0), points.max(axis=0)))
    return tuple(f"{a} <= {each.name} <= {b}" for each, a, b in zip(features, lows, highs, strict=True))


def _names(mean: Average, edges: Indices) -> list[str]:
    """Name each state of the stroke for what its first feature does, and number those that share a name."""
    kinds = []
    for first, end in pairwise(edges.tolist()):
        move = mean.points[end - 1, 0] - mean.points[first - 1, 0]
        points = mean.times[min(end, len(mean.times) - 1)] - mean.times[first]
        middle = mean.points[[(3 * first + end) // 4, (first + 3 * end - 1) // 4], 0]
        is_hold = points >= _HOLD_POINTS and np.ptp(middle) < _HOLD_MOVE
        kinds.append("hold" if is_hold else "rise" if move > 0 else "fall")
    totals = Counter(kinds)
    return [kind + f"-{kinds[: k + 1].count(kind)}" * (totals[kind] > 1) for k, kind in enumerate(kinds)]
