"""Lays the lattice out as records for the kernel, and converts between those and a model."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

import numpy as np

from edgewatch.detectors.core.records import FLOAT, RecordType, record
from edgewatch.detectors.kernels import Codes, Indices, Records
from edgewatch.detectors.modes.model import (
    LEAST_REACH,
    MOST_LEVELS,
    Kind,
    Mode,
    ModesModel,
    Variant,
    described,
    rounded,
    spread,
)

KINDS: tuple[Kind, ...] = get_args(Kind)
STATE, COUNTER, MEASUREMENT = range(3)
MOST_VALUES = 8  # A series with more is no state. More admits finer selectors, and coarse sensors with them.

HEAD = record(
    modes=FLOAT,  # How many are in use.
    rows=FLOAT,
    run=FLOAT,  # The complete rows since the last break.
    wary=FLOAT,  # The calm rows that must pass before learning goes on.
    judged_at=FLOAT,
    last_score=FLOAT,
    earlier_score=FLOAT,
    # The kernel reads none of the rest. It lets a saved state be turned into a model with no config.
    reloaded=FLOAT,
    levels=FLOAT,
    threshold=FLOAT,
)
SERIES = record(
    known=FLOAT,
    value=FLOAT,
    stamp=FLOAT,
    rose=FLOAT,  # Whether its last sample was above the one before.
    age=FLOAT,  # The rows for which it has had this value.
    alarmed_for=FLOAT,
    kind=FLOAT,
    settle=FLOAT,
    # These tell its kind when there is no model.
    samples=FLOAT,
    rises=FLOAT,
    falls=FLOAT,
    distinct=FLOAT,
    values=(FLOAT, (MOST_VALUES,)),
)
MODE = record(
    subset=FLOAT,  # The row of `Plan.subsets` that lists its states.
    when=(FLOAT, (MOST_LEVELS,)),
    rows=FLOAT,
    visits=FLOAT,
    longest=FLOAT,
    settled=FLOAT,
    reach=FLOAT,
    lean=FLOAT,
    tested=FLOAT,  # The rows that `reach` and `lean` are from.
    least_lean=FLOAT,  # This is 0 if the measurements do not tell the state's value.
    fitted_for=FLOAT,  # The rows that it may learn before its shape and its weights are worked out again.
)
AXIS = record(mean=FLOAT, swings=FLOAT, side=FLOAT, weight=FLOAT)
COLUMN = record(kind=FLOAT, settle=FLOAT, subset=FLOAT)


def layout(series: int, width: int, capacity: int, smoothing: int) -> RecordType:
    """Return the record of a group with room for `capacity` modes, which each describe `width` series."""
    width = max(width, 1)
    return record(
        head=HEAD,
        series=(SERIES, (series,)),
        recent=(FLOAT, (smoothing, width)),
        modes=(MODE, (capacity,)),
        axes=(AXIS, (capacity, width)),
        moments=(FLOAT, (capacity, width * width)),  # The sums of the products of offsets from the mean.
        shapes=(FLOAT, (capacity, width * width)),
    )


def lattice_size(values: Sequence[int], levels: int) -> int:
    """Return the most modes that states with these numbers of values can have."""
    sizes = [1] + [0] * levels
    for count in values:
        sizes = [1] + [same + count * below for below, same in itertools.pairwise(sizes)]
    return sum(sizes)


def levels_within(capacity: int, values: Sequence[int], most: int) -> int:
    """Return the most levels whose lattice is sure to fit, or else 1."""
    return max([1] + [levels for levels in range(1, most + 1) if lattice_size(values, levels) <= capacity])


class Plan(NamedTuple):
    """A plan tells the kernel what to do with each series."""

    columns: Records
    """Each series' kind and, for a state, its settling time and the subset that has it alone."""
    described: Indices
    subsets: Codes
    """Each row lists some states, and is filled up with -1. The empty one is first, then those of one."""

    @classmethod
    def of(cls, kinds: tuple[Kind, ...], settle: Sequence[int], variant: Variant, levels: int) -> "Plan":
        states = [k for k, kind in enumerate(kinds) if kind == "state"]
        columns = np.zeros(len(kinds), COLUMN)
        columns["kind"] = [KINDS.index(kind) for kind in kinds]
        columns["settle"][states], columns["subset"][states] = settle, range(1, len(states) + 1)
        subsets = [
            subset + (-1,) * (MOST_LEVELS - level)
            for level in range(levels + 1)
            for subset in itertools.combinations(states, level)
        ]
        return cls(columns, np.array(described(kinds, variant), np.int64), np.array(subsets, np.int32))

    def note(self, group: Any, variant: Variant, threshold: float) -> None:
        """Write into a group's record what `to_model` needs to know."""
        head = group["head"]
        head["reloaded"], head["threshold"] = variant == "reloaded", threshold
        head["levels"] = max(np.count_nonzero(self.subsets[-1] >= 0), 1)
        for name in "kind", "settle":
            group["series"][name] = self.columns[name]


def kinds_of(group: Any) -> tuple[Kind, ...]:
    return tuple(KINDS[int(kind)] for kind in group["series"]["kind"].clip(STATE, MEASUREMENT))


def load(model: ModesModel, plan: Plan, group: Any) -> None:
    """Put a model into a group's record."""
    states = [k for k, kind in enumerate(model.kinds) if kind == "state"]
    subsets = {tuple(row[row >= 0].tolist()): index for index, row in enumerate(plan.subsets)}
    group["head"]["modes"] = len(model.mode)
    for index, mode in enumerate(model.mode):
        fixed = {k: value for k, value in zip(states, mode.when, strict=True) if value != "any"}
        s, width = group["modes"][index], len(mode.mean)
        s["subset"], s["when"][: len(fixed)] = subsets[tuple(fixed)], list(fixed.values())
        for name in "rows", "visits", "longest", "settled", "reach", "lean":
            s[name] = getattr(mode, name)
        s["tested"] = mode.settled
        group["axes"]["mean"][index, :width], group["axes"]["swings"][index, :width] = mode.mean, mode.swings
        group["moments"][index, : width * width] = mode.settled * mode.covariance().ravel()


def to_model(group: Any) -> ModesModel:
    """Return what a group's record has learned. Raises ValueError or LookupError if it is damaged."""
    head, kinds = group["head"], kinds_of(group)
    variant: Variant = "reloaded" if head["reloaded"] else "loaded"
    states = [k for k, kind in enumerate(kinds) if kind == "state"]
    settle = tuple(int(samples) for samples in group["series"]["settle"][states])
    levels = min(int(head["levels"]), MOST_LEVELS)
    plan = Plan.of(kinds, settle, variant, levels)
    modes = [_mode(group, index, plan, states) for index in range(int(head["modes"]))]
    return ModesModel(
        kinds=kinds,
        variant=variant,
        levels=levels,
        threshold=float(head["threshold"]),
        smoothing=len(group["recent"]),
        settle=settle,
        mode=in_order(modes),
    )


def in_order(modes: Sequence[Mode]) -> tuple[Mode, ...]:
    """Sort modes as a file lists them: by level, then by their states, then by their values."""

    def key(mode: Mode) -> tuple[int, list[bool], list[float]]:
        values = [value for value in mode.when if value != "any"]
        return len(values), [value == "any" for value in mode.when], values

    return tuple(sorted(modes, key=key))


def _mode(group: Any, index: int, plan: Plan, states: list[int]) -> Mode:
    s, width = group["modes"][index], len(plan.described)
    fixed = dict(zip(plan.subsets[int(s["subset"])].tolist(), s["when"].tolist(), strict=True))
    axes, moments = group["axes"][index, :width], group["moments"][index, : width * width]
    deviation, correlation = spread(moments.reshape(width, width) / max(s["settled"], 1))
    return Mode(
        when=tuple(fixed.get(k, "any") for k in states),
        rows=int(s["rows"]),
        visits=int(s["visits"]),
        longest=int(s["longest"]),
        settled=int(s["settled"]),
        mean=rounded(axes["mean"].tolist(), deviation),
        deviation=deviation,
        swings=tuple(int(count) for count in axes["swings"]),
        reach=min(math.ceil(100 * max(s["reach"], LEAST_REACH)) / 100, 1e12),
        lean=min(math.ceil(100 * max(s["lean"], 0)) / 100, 1e12),
        correlation=correlation,
    )
