"""Learns a modes model from good running alone, in the paper's two passes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from edgewatch.detectors.core.base import MAX_VALUE, Scores
from edgewatch.detectors.core.points import complete_rows, good_points
from edgewatch.detectors.core.settings import require_between
from edgewatch.detectors.kernels import Matrix, Vector, as_floats
from edgewatch.detectors.modes import scoring
from edgewatch.detectors.modes.kinds import kind_of, settling_time
from edgewatch.detectors.modes.lattice import Plan, lattice_size, layout, levels_within, to_model
from edgewatch.detectors.modes.model import (
    MOST_LEVELS,
    MOST_SERIES,
    MOST_SETTLE,
    MOST_SMOOTHING,
    THRESHOLD,
    Kind,
    ModesModel,
    Variant,
    described,
    most_modes,
)

SMOOTHING = 5  # More sees smaller shifts in noise, and sees each later.


@dataclass(frozen=True, kw_only=True)
class Training:
    states: Annotated[tuple[str, ...], "Columns to take as states. Default: those with up to 8 values."] = ()
    measurements: Annotated[tuple[str, ...], "Columns to take as measurements, whatever their values."] = ()
    counters: Annotated[tuple[str, ...], "Columns to judge by whether they rise."] = ()
    variant: Annotated[Variant, "`reloaded` keeps no lattice, and so needs less memory for many states."] = (
        "loaded"
    )
    levels: Annotated[int, "The most states that one mode combines. Fewer are used if need be."] = MOST_LEVELS
    settle: Annotated[
        int | None, "The samples that measurements take to follow a switch. Default: as the recordings show."
    ] = None
    smoothing: Annotated[
        int | None, "The samples in the mean that is judged. Default: 5, or fewer if a state switches fast."
    ] = None

    def __post_init__(self) -> None:
        require_between("levels", self.levels, 1, MOST_LEVELS)
        if self.settle is not None:
            require_between("settle", self.settle, 0, MOST_SETTLE)
        if self.smoothing is not None:
            require_between("smoothing", self.smoothing, 1, MOST_SMOOTHING)
        named = [*set(self.states), *set(self.measurements), *set(self.counters)]
        if twice := [name for name in named if named.count(name) > 1]:
            raise ValueError(f'"{twice[0]}" is given two kinds. Choose one')


def train(recordings: Sequence[Matrix], options: Training, names: Sequence[str]) -> ModesModel:
    """Find the kinds and the lags, count the modes, and then see how far the same rows stray from them."""
    if recordings[0].shape[1] > MOST_SERIES:
        raise ValueError(f"a model may have at most {MOST_SERIES} series. Choose them with --columns")
    recordings = [as_floats(np.where(np.abs(each) <= MAX_VALUE, each, np.nan)) for each in recordings]
    points = good_points(recordings)
    kinds = _kinds(recordings, options, names)
    states = [points[:, k] for k, kind in enumerate(kinds) if kind == "state"]
    values, width = [len(np.unique(state)) for state in states], len(described(kinds, options.variant))
    levels = levels_within(most_modes(width), values, options.levels if options.variant == "loaded" else 1)
    if (capacity := lattice_size(values, levels)) > most_modes(width):
        raise ValueError(
            f"the states have {sum(values):,} values in all, and a model of these series has room for "
            f"{most_modes(width) - 1:,}. Choose fewer with --columns, or name some in --measurements"
        )
    measured = _measured(recordings, kinds)
    settle = [
        settling_time(state, measured) if options.settle is None else options.settle for state in states
    ]
    plan = Plan.of(kinds, settle, options.variant, levels)
    state = np.zeros(1, layout(len(kinds), width, capacity, options.smoothing or _smoothing(states)))
    plan.note(state[0], options.variant, THRESHOLD)
    rules = np.zeros(1, scoring.RULES)
    rules["threshold"], rules["fresh"], rules["warm_up"] = THRESHOLD, np.inf, np.inf
    for task in scoring.COUNT, scoring.CALIBRATE:
        rules["task"] = task
        for recording in recordings:
            state["head"]["run"] = state["series"]["known"] = 0
            block, out = (np.zeros(len(recording)), recording), Scores.blank(len(recording), 1)
            scoring.run(0, 0, block, rules, plan, state, *out, np.zeros_like(out.score))
    return to_model(state[0])


def _kinds(recordings: Sequence[Matrix], options: Training, names: Sequence[str]) -> tuple[Kind, ...]:
    columns = range(recordings[0].shape[1])
    kinds = [kind_of([each[~np.isnan(each[:, k]), k] for each in recordings]) for k in columns]
    given: dict[Kind, tuple[str, ...]] = {
        "state": options.states,
        "measurement": options.measurements,
        "counter": options.counters,
    }
    for kind, chosen in given.items():
        for name in chosen:
            if name not in names:
                raise ValueError(f'--{kind}s: there is no column "{name}". Choose from: {", ".join(names)}')
            kinds[names.index(name)] = kind
    return tuple(kinds)


def _measured(recordings: Sequence[Matrix], kinds: tuple[Kind, ...]) -> Matrix:
    """Return the complete rows of the series that are no states, with whether it rose for a counter."""
    parts = []
    for recording in map(np.copy, recordings):
        for k in (k for k, kind in enumerate(kinds) if kind == "counter"):
            present = ~np.isnan(recording[:, k])
            recording[present, k] = np.diff(recording[present, k], prepend=np.inf) > 0
        parts.append(complete_rows(recording)[:, described(kinds, "loaded")])
    return np.vstack(parts)


def _smoothing(states: list[Vector]) -> int:
    """Return a smoothing that leaves most of each state's mean run to be judged."""
    runs = [len(state) // (1 + int(np.count_nonzero(np.diff(state)))) for state in states]
    return max(min([SMOOTHING] + [run // 3 for run in runs]), 1)
