"""The training that models of a cycle share: it makes features, drops odd cycles, and sets the threshold."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Generic, NamedTuple, TypeVar

import numpy as np

from edgewatch.detectors.core.base import Detector
from edgewatch.detectors.core.filters import Features, Program, settling_samples
from edgewatch.detectors.core.settings import require_between
from edgewatch.detectors.kernels import Matrix, Vector
from edgewatch.detectors.trajectory.alignment import LEAD_POINTS, jitter, stroke_of
from edgewatch.detectors.trajectory.cycles import pace
from edgewatch.detectors.trajectory.model import Feature, TrajectoryModel
from edgewatch.detectors.trajectory.oddness import LEAST_ODD, mistimed, odd_ones, strays
from edgewatch.detectors.trajectory.selection import NEVER_CHANGES, TOO_SHORT, Cycle, find_cycles

_POINTS_PER_TRACE = 200  # More follow finer detail of a cycle, and smooth away less of its noise.
_FEWEST_POINTS = 4
_MOST_FOLDS = 5  # More train each trial model on more of the traces, and take longer.
# The threshold is this many times the worst score of a good trace. More gives fewer false alarms, and misses
# more. It was chosen on the valve traces in docs/methods/results.md.
_MARGIN = 1.25
_TRIAL_THRESHOLD = 1e6  # A huge threshold keeps the scores of the trials below their cap.
# For a method that sees timing, a noisy feature is scaled down until its jitter is this much of the unit
# cube. Less lets noise raise the threshold less, and overlooks more in that feature.
_MOST_JITTER, _JITTER_PATHS = 0.015, 20
_BATCH = 32  # This many traces are scored at once, as columns. More take fewer calls, and miss the cache.

M = TypeVar("M", bound=TrajectoryModel)


@dataclass(frozen=True, kw_only=True)
class Training:
    smoothing: Annotated[
        int | None, "The filters' time constant T in samples. Default: 1/200 of a cycle."
    ] = None
    subsample: Annotated[int | None, "Keep one sample in this many. Default: T."] = None
    cycles: Annotated[
        bool | None, "Cut each recording into its cycles. Default: where it clearly holds several."
    ] = None
    keep_odd: Annotated[bool, "Learn the cycles that are unlike the others too."] = False
    features: Annotated[
        dict[str, str], "A feature as NAME=CHAIN; repeat for more. Default: level, slope and curvature."
    ] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for key, samples in ("smoothing", self.smoothing), ("subsample", self.subsample):
            if samples is not None:
                require_between(key, samples, 1, 100_000)
        Program(self.features)


def in_signal_units(point: Vector, scale: Vector) -> tuple[float, ...]:
    """Return a point of the unit cube as a model file has it, with no more digits than matter."""
    decimals = 4 - np.floor(np.log10(scale)).astype(int)
    return tuple(round(float(x), int(digits)) for x, digits in zip(point * scale, decimals, strict=True))


@dataclass(frozen=True)
class Study(Generic[M]):
    """This is a trained model, with what training found on the way."""

    model: M
    cycles: list[Cycle]
    odd: list[Cycle]
    """These are unlike the others."""
    are_odd_kept: bool
    """They are kept on request, and when they are too many to be mishaps."""
    is_unlike_pair: bool
    """There are only two cycles, and nothing says which of them is the odd one."""
    trial: tuple[M, Cycle] | None
    """A model with the same threshold and a good cycle that it has not seen, if one could be spared."""


class _Good(NamedTuple):
    cycle: Cycle
    trace: Vector
    """The cycle's samples, after any that run the filters in."""
    path: Matrix


def study(
    recordings: Sequence[Matrix],
    training: Training,
    fit: Callable[[list[Matrix], Vector, dict[str, Any]], M],
    detector: type[Detector[Any]],
    floor: float,
    untimed: Callable[[M], M] | None = None,
) -> Study[M]:
    """Fit a model to the good cycles, and set its threshold from how it scores those that it has not seen.

    `fit` takes each cycle's points in the unit cube, the scale of each axis, and the common fields.
    `floor` is the least threshold, as a mean squared distance: cycles that are much alike say little
    about how far the next good one may lie.

    A method that sees timing gives `untimed`, which lifts a model's learned limits on time. The trials are
    scored without them, or one late stroke would raise the threshold past every fault. Such a method follows
    one cycle into the next, so its filters are run in on the samples before each cycle.
    """
    cycles = find_cycles(recordings, training.cycles)
    samples = int(np.median([pace(cycle.samples[:, 0]) for cycle in cycles]))
    smoothing = training.smoothing or max(1, round(samples / _POINTS_PER_TRACE))
    every = training.subsample or smoothing
    window = min(max(1, round(samples / every / 5)), 10_000)
    twice = f"smooth({smoothing}) | smooth({smoothing})"
    chains = training.features or {
        "level": twice,
        "slope": f"level | diff | {twice}",
        "curvature": f"slope | diff | {twice}",
    }
    run_in = 2 * settling_samples(Program(chains).steps) + LEAD_POINTS * every if untimed else 0
    traces = [_with_run_in(cycle, run_in) for cycle in cycles]
    paths = _paths(traces, chains, every, run_in)
    if min(map(len, paths)) < _FEWEST_POINTS:
        raise ValueError(TOO_SHORT)

    distances = strays(paths, max(window // 2, 1))
    odd = odd_ones(distances)
    if untimed:
        odd = sorted({*odd, *mistimed([len(path[stroke_of(path)]) for path in paths])})
    are_odd_kept = training.keep_odd or 3 * len(odd) > len(cycles)
    kept = sorted(set(range(len(cycles))) - set(() if are_odd_kept else odd))
    # A box model is shaped by the first path. The user orders the files, and each one's most typical leads.
    kept.sort(key=lambda k: (cycles[k].recording, distances[k]))

    scale = _scale([paths[k] for k in kept], discounts_noise=untimed is not None)
    common = {
        "threshold": _TRIAL_THRESHOLD,
        "window": window,
        "subsample": every,
        "cycle": int(np.median([len(cycles[k].samples) for k in kept])),
        "feature": tuple(
            Feature(name=name, filters=chain, scale=float(size))
            for (name, chain), size in zip(chains.items(), scale, strict=True)
        ),
    }
    good = [_Good(cycles[k], traces[k], paths[k] / scale) for k in kept]
    model, trial = _validated(good, lambda some: fit(some, scale, common), detector, floor * window, untimed)
    is_unlike_pair = len(cycles) == 2 and distances.max() > LEAST_ODD
    return Study(model, cycles, [cycles[k] for k in odd], are_odd_kept, bool(is_unlike_pair), trial)


def _scale(paths: list[Matrix], discounts_noise: bool) -> Vector:
    """Return the change in each feature that counts as a distance of 1."""
    sizes = np.ptp(np.vstack(paths), axis=0)
    if sizes.min() < 1e-100:
        raise ValueError(NEVER_CHANGES)
    if discounts_noise:
        some = paths[:: len(paths) // _JITTER_PATHS + 1]
        sizes = np.maximum(sizes, np.median([jitter(path) for path in some], axis=0) / _MOST_JITTER)
    return np.array([float(f"{size:.4g}") for size in sizes])


def _with_run_in(cycle: Cycle, samples: int) -> Vector:
    if not samples:
        return cycle.samples[:, 0]
    before = cycle.before[-samples:, 0]
    return np.concatenate([np.full(samples - len(before), before[0]), before, cycle.samples[:, 0]])


def _batches(traces: Sequence[Vector]) -> Iterator[Matrix]:
    """Yield the traces as the columns of tables, with NaN after the end of each."""
    for first in range(0, len(traces), _BATCH):
        some = traces[first : first + _BATCH]
        table = np.full((max(map(len, some)), len(some)), np.nan)
        for column, trace in enumerate(some):
            table[: len(trace), column] = trace
        yield table


def _paths(traces: Sequence[Vector], chains: dict[str, str], every: int, run_in: int) -> list[Matrix]:
    """Return the kept points of each trace. After a run-in, they begin and end a little before its cycle."""
    lead = LEAD_POINTS * every if run_in else 0
    features, paths = Features(chains), []
    for trace in traces:
        features.reindex([None])
        path = features.apply(trace[:, None])[run_in - lead + every - 1 : len(trace) - lead : every]
        paths.append(path[~np.isnan(path).any(axis=1)])
    return paths


def _validated(
    good: list[_Good],
    fit: Callable[[list[Matrix]], M],
    detector: type[Detector[Any]],
    least_threshold: float,
    untimed: Callable[[M], M] | None,
) -> tuple[M, tuple[M, Cycle] | None]:
    """Return the model of all the cycles, and one of the cross-validation with a cycle that it lacks."""

    def worst(model: M, unseen: list[_Good]) -> float:
        scorer, highest = detector(detector.Settings(model=model)), 0.0
        for table in _batches([each.trace for each in unseen]):
            scorer.reindex([None] * table.shape[1])
            highest = max(highest, float(np.nanmax(scorer.score(np.zeros(len(table)), table).score)))
        return highest * model.threshold

    model = fit([each.path for each in good])
    folds = min(len(good), _MOST_FOLDS)
    partial = [
        fit([each.path for k, each in enumerate(good) if k % folds != fold])
        for fold in range(folds if folds > 1 else 0)
    ]
    trials = map(untimed, partial) if untimed else partial
    highest = max([worst(model, good), *(worst(each, good[k::folds]) for k, each in enumerate(trials))])
    threshold = float(f"{max(_MARGIN * highest, least_threshold):.3g}")
    trial = (
        (dataclasses.replace(partial[-1], threshold=threshold), good[folds - 1].cycle) if partial else None
    )
    return dataclasses.replace(model, threshold=threshold), trial
