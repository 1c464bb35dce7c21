"""The training that `dtw` and `gecko` share. It adds to that of `box` what a model of timing needs."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from edgewatch.detectors.core.base import Detector
from edgewatch.detectors.core.filters import Program, settling_samples
from edgewatch.detectors.kernels import Matrix, Vector
from edgewatch.detectors.trajectory.alignment import LEAD_POINTS, Average, average, jitter, stroke_of
from edgewatch.detectors.trajectory.oddness import mistimed
from edgewatch.detectors.trajectory.selection import Cycle, find_cycles, spread
from edgewatch.detectors.trajectory.training import Layout, M, Sifting, Study, Training, scale_of

# A noisy feature is scaled down until its jitter is this much of the unit cube. Less lets noise raise the
# threshold less, and overlooks more in that feature.
_MOST_JITTER = 0.015
# A stream may keep any sample of a steep edge, so a few cycles are each learned at several phases of the
# subsampling, to make about this many paths. More take longer.
_ENOUGH_PATHS = 20


def study(
    recordings: Sequence[Matrix],
    training: Training,
    fit: Callable[[Average, Vector, dict[str, Any]], M],
    untimed: Callable[[M], M],
    detector: type[Detector[Any]],
    floor: float,
) -> Study[M]:
    """Train a model that sees timing. A stroke of the wrong length is odd for it, too.

    `fit` takes the average cycle, the scale of each axis, and the common fields. `untimed` lifts a model's
    learned limits on time. Unseen cycles are scored without them, or one that is a little late would raise
    the threshold past every fault.
    """
    cycles = find_cycles(recordings, training.cycles)
    layout = Layout.of(cycles, training)
    # These models follow one cycle into the next, so the filters are run in on the samples before each.
    run_in = 2 * settling_samples(Program(layout.chains).steps) + layout.every
    lead = LEAD_POINTS * layout.every
    traces = [_with_before(cycle, run_in + lead) for cycle in cycles]
    count = min(math.ceil(_ENOUGH_PATHS / len(cycles)), layout.every)
    shifts = np.arange(count) * layout.every // count
    phases = [
        [layout.path(features[run_in - shift : -lead]) for shift in (number + shifts) % layout.every]
        for number, features in enumerate(layout.features(traces))
    ]
    paths = [each[0] for each in phases]
    lengths = [len(path[stroke_of(path)]) for path in paths]
    sifting = Sifting.of(cycles, paths, layout.window, training.keep_odd, mistimed(lengths))
    good = [paths[k] for k in sifting.kept]
    noise = np.median([jitter(path) for path in spread(good, _ENOUGH_PATHS)], axis=0)
    scale = scale_of(good, least=noise / _MOST_JITTER)
    common = layout.common(scale, [cycles[k] for k in sifting.kept])

    def fit_some(some: list[int]) -> M:
        return fit(average([path / scale for k in some for path in phases[k]], len(some)), scale, common)

    staggered = [trace[number % layout.every :] for number, trace in enumerate(traces)]
    return sifting.validated(fit_some, staggered, detector, floor, untimed)


def _with_before(cycle: Cycle, samples: int) -> Vector:
    before = cycle.before[-samples:, 0]
    return np.concatenate([np.full(samples - len(before), before[0]), before, cycle.samples[:, 0]])
