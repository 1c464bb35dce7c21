"""Merges the lattices of several nodes into one, as distributed LOADED does.

Supports, means and covariances come out as if one node had seen all the rows. What good running's worst was
would take the paper's second pass over them, so the most lenient of the parts is kept.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from edgewatch.detectors.modes.lattice import in_order
from edgewatch.detectors.modes.model import Mode, ModesModel, described, most_modes, rounded, spread


def aligned(model: ModesModel, first: ModesModel) -> ModesModel:
    """Return a model with its series in the order of another. Raises ValueError if the two cannot merge."""
    if sorted(model.series) != sorted(first.series) or len(set(first.series)) < len(first.series):
        raise ValueError(
            f"its series are {', '.join(model.series)}, and the first model's are {', '.join(first.series)}. "
            "Train both on the same --columns"
        )
    order = [model.series.index(name) for name in first.series]
    for name, k, kind in zip(first.series, order, first.kinds, strict=True):
        if model.kinds[k] != kind:
            raise ValueError(
                f'it takes "{name}" for a {model.kinds[k]}, and the first model for a {kind}. '
                "Train both with it in the same one of --states, --measurements and --counters"
            )
    for key in "variant", "smoothing":
        if (own := getattr(model, key)) != (other := getattr(first, key)):
            raise ValueError(
                f"its {key} is {own}, and the first model's is {other}. Train both with one --{key}"
            )
    own_states = [k for k, kind in enumerate(model.kinds) if kind == "state"]
    own_axes = described(model.kinds, model.variant)
    states = [own_states.index(k) for k in order if k in own_states]
    axes = [own_axes.index(k) for k in order if k in own_axes]
    return dataclasses.replace(
        model,
        series=first.series,
        kinds=first.kinds,
        settle=tuple(model.settle[k] for k in states),
        mode=tuple(_reordered(mode, states, axes) for mode in model.mode),
    )


def merge(models: Sequence[ModesModel]) -> ModesModel:
    """Merge models that are `aligned`. Levels are dropped from the top until the lattice fits."""
    parts = defaultdict(list)
    for model in models:
        for mode in model.mode:
            parts[mode.when].append(mode)
    levels, room = min(model.levels for model in models), most_modes(len(models[0].mode[0].mean))
    while len(kept := [each for each in parts.values() if each[0].level <= levels]) > room and levels > 1:
        levels -= 1
    return dataclasses.replace(
        models[0],
        levels=levels,
        threshold=max(model.threshold for model in models),
        settle=tuple(map(max, zip(*(model.settle for model in models), strict=True))),
        mode=in_order([_pooled(each) for each in kept]),
    )


def _reordered(mode: Mode, states: list[int], axes: list[int]) -> Mode:
    correlation = mode.correlation
    return dataclasses.replace(
        mode,
        when=tuple(mode.when[k] for k in states),
        mean=tuple(mode.mean[k] for k in axes),
        deviation=tuple(mode.deviation[k] for k in axes),
        swings=tuple(mode.swings[k] for k in axes),
        correlation=correlation and tuple(tuple(correlation[i][j] for j in axes) for i in axes),
    )


def _pooled(parts: list[Mode]) -> Mode:
    settled = sum(part.settled for part in parts)
    shares = np.array([part.settled / max(settled, 1) for part in parts])
    means = np.array([part.mean for part in parts])
    origin = means[shares.argmax()]  # Equal means then give a spread of exactly 0.
    mean = origin + shares @ (means - origin)
    offsets = (means - mean) * (shares > 0)[:, None]
    within = np.tensordot(shares, [part.covariance() for part in parts], 1)
    deviation, correlation = spread(within + (offsets.T * shares) @ offsets)
    # A node that saw few rows may lie far out in the pooled spread, and is good running all the same.
    furthest = float((np.abs(offsets) / np.where(deviation, deviation, np.inf)).max(initial=0))
    return Mode(
        when=parts[0].when,
        rows=sum(part.rows for part in parts),
        visits=sum(part.visits for part in parts),
        longest=max(part.longest for part in parts),
        settled=settled,
        mean=rounded(mean.tolist(), deviation),
        deviation=deviation,
        swings=tuple(map(sum, zip(*(part.swings for part in parts), strict=True))),
        reach=max(round(furthest, 2), *(part.reach for part in parts)),
        lean=max(part.lean for part in parts),
        correlation=correlation,
    )
