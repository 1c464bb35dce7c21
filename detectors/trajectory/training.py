"""The training that models of a cycle share: it makes features, drops odd cycles, and sets the threshold."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Generic, NamedTuple, TypeVar

import numpy as np

from edgewatch.detectors.core.base import Detector
from edgewatch.detectors.core.filters import Features, Program
from edgewatch.detectors.core.settings import require_between
from edgewatch.detectors.kernels import Matrix, Vector
from edgewatch.detectors.trajectory.cycles import pace
from edgewatch.detectors.trajectory.model import Feature, TrajectoryModel
from edgewatch.detectors.trajectory.oddness import LEAST_ODD, odd_ones, strays
from edgewatch.detectors.trajectory.selection import NEVER_CHANGES, TOO_SHORT, Cycle, find_cycles, spread

_POINTS_PER_TRACE = 200  # More follow finer detail of a cycle, and smooth away less of its noise.
_FEWEST_POINTS = 4
_MOST_FOLDS = 5  # More train each trial model on more of the traces, and take longer.
# The threshold is this many times the worst score of a good trace. More gives fewer false alarms, and misses
# more. It was chosen on the valve traces in docs/methods/results.md.
_MARGIN = 1.25
_TRIAL_THRESHOLD = 1e6  # A huge threshold keeps the scores of the trials below their cap.
_MOST_PACED = 100  # The time scale comes from this many cycles. More take longer.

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


class Layout(NamedTuple):
    """This says how the cycles of a training set become points."""

    chains: dict[str, str]
    every: int
    window: int

    @classmethod
    def of(cls, cycles: Sequence[Cycle], training: Training) -> "Layout":
        samples = int(np.median([pace(cycle.samples[:, 0]) for cycle in spread(cycles, _MOST_PACED)]))
        smoothing = training.smoothing or max(1, round(samples / _POINTS_PER_TRACE))
        every = training.subsample or smoothing
        twice = f"smooth({smoothing}) | smooth({smoothing})"
        chains = training.features or {
            "level": twice,
            "slope": f"level | diff | {twice}",
            "curvature": f"slope | diff | {twice}",
        }
        return cls(chains, every, min(max(1, round(samples / every / 5)), 10_000))

    def features(self, traces: Iterable[Vector]) -> Iterator[Matrix]:
        """Yield the features of every sample of each trace."""
        filters = Features(self.chains)
        for trace in traces:
            filters.reindex([None])
            yield filters.apply(trace[:, None])

    def path(self, features: Matrix) -> Matrix:
        """Return the kept points."""
        points = features[self.every - 1 :: self.every]
        points = points[~np.isnan(points).any(axis=1)]
        if len(points) < _FEWEST_POINTS:
            raise ValueError(TOO_SHORT)
        return points

    def common(self, scale: Vector, cycles: Sequence[Cycle]) -> dict[str, Any]:
        """Return the fields that every model has."""
        return {
            "threshold": _TRIAL_THRESHOLD,
            "window": self.window,
            "subsample": self.every,
            "cycle": int(np.median([len(cycle.samples) for cycle in cycles])),
            "feature": tuple(
                Feature(name=name, filters=chain, scale=float(size))
                for (name, chain), size in zip(self.chains.items(), scale, strict=True)
            ),
        }


@dataclass(frozen=True)
class Sifting:
    """This says which cycles of a training set are odd, and which are learned, by their indices."""

    cycles: list[Cycle]
    distances: Vector
    odd: list[int]
    are_odd_kept: bool
    kept: list[int]

    @classmethod
    def of(
        cls,
        cycles: list[Cycle],
        paths: list[Matrix],
        window: int,
        keep_odd: bool,
        also_odd: Iterable[int] = (),
    ) -> "Sifting":
        distances = strays(paths, max(window // 2, 1))
        odd = {*odd_ones(distances), *also_odd}
        are_odd_kept = keep_odd or 3 * len(odd) > len(cycles)
        kept = [k for k in range(len(cycles)) if are_odd_kept or k not in odd]
        # The first path shapes a box model. The user orders the files, and each one's most typical leads.
        kept.sort(key=lambda k: (cycles[k].recording, distances[k]))
        return cls(cycles, distances, sorted(odd), are_odd_kept, kept)

    def validated(
        self,
        fit: Callable[[list[int]], M],
        traces: Sequence[Vector],
        detector: type[Detector[Any]],
        floor: float,
        for_trial: Callable[[M], M] = lambda model: model,
    ) -> Study[M]:
        """Fit a model to the kept cycles, and set its threshold from how it scores unseen ones.

        `floor` is the least threshold, as a mean squared distance: cycles that are much alike say little
        about how far the next good one may lie.
        """
        kept, model = self.kept, fit(self.kept)
        folds = min(len(kept), _MOST_FOLDS) if len(kept) > 1 else 0
        partial = [fit([k for place, k in enumerate(kept) if place % folds != fold]) for fold in range(folds)]
        trials = [(model, kept), *((for_trial(each), kept[fold::folds]) for fold, each in enumerate(partial))]
        highest = max(_worst(detector, each, [traces[k] for k in some]) for each, some in trials)
        threshold = float(f"{max(_MARGIN * highest, floor * model.window):.3g}")
        return Study(
            dataclasses.replace(model, threshold=threshold),
            self.cycles,
            [self.cycles[k] for k in self.odd],
            self.are_odd_kept,
            is_unlike_pair=bool(len(self.cycles) == 2 and self.distances.max() > LEAST_ODD),
            trial=(dataclasses.replace(partial[-1], threshold=threshold), self.cycles[kept[folds - 1]])
            if partial
            else None,
        )


def study(
    recordings: Sequence[Matrix],
    training: Training,
    fit: Callable[[list[Matrix], Vector, dict[str, Any]], M],
    detector: type[Detector[Any]],
    floor: float,
) -> Study[M]:
    """Train a model that is blind to timing.

    `fit` takes each cycle's points in the unit cube, the scale of each axis, and the common fields.
    """
    cycles = find_cycles(recordings, training.cycles)
    layout = Layout.of(cycles, training)
    traces = [cycle.samples[:, 0] for cycle in cycles]
    paths = [layout.path(features) for features in layout.features(traces)]
    sifting = Sifting.of(cycles, paths, layout.window, training.keep_odd)
    scale = scale_of([paths[k] for k in sifting.kept])
    common = layout.common(scale, [cycles[k] for k in sifting.kept])
    scaled = [path / scale for path in paths]
    return sifting.validated(
        lambda some: fit([scaled[k] for k in some], scale, common), traces, detector, floor
    )


def scale_of(paths: Sequence[Matrix], least: Vector | float = 0.0) -> Vector:
    """Return the change in each feature that counts as a distance of 1, which is its range or `least`."""
    sizes = np.ptp(np.vstack(paths), axis=0)
    if sizes.min() < 1e-100:
        raise ValueError(NEVER_CHANGES)
    return np.array([float(f"{size:.4g}") for size in np.maximum(sizes, least)])


def _worst(detector: type[Detector[Any]], model: TrajectoryModel, traces: Sequence[Vector]) -> float:
    """Return the highest sum of squared distances in any trace."""
    scorer, highest = detector(detector.Settings(model=model)), 0.0
    for trace in traces:
        scorer.reindex([None])
        highest = max(highest, float(scorer.score(np.zeros(len(trace)), trace).score.max()))
    return highest * model.threshold
