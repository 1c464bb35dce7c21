"""Finds the odd cycles of a training set, by comparing each with the others.

Cycles are compared as the detector sees them, as paths through feature space. So the length of a hold or
of a rest makes no cycle odd, unless the model sees timing. It costs O(cycles x points²).
"""

from collections.abc import Sequence

import numpy as np

from edgewatch.detectors.kernels import Matrix, Vector, as_floats
from edgewatch.detectors.trajectory.pieces import least_distances, segments

_MOST_PEERS = 8  # Each cycle is compared with this many. More are outvoted less easily, and take longer.
# Among more paths than this, each is compared only with the most typical few of those, thinned, to save time.
_MANY_PATHS, _TYPICAL_PEERS = 100, 3
# A cycle is odd if its mean squared distance from the others is this many times the usual one, and over the
# least. Lower values name milder faults, and good cycles too. They were chosen on the valve traces in
# docs/methods/results.md.
_TIMES_USUAL = 4.0
LEAST_ODD = 0.003
_GAIN_SLACK = 0.01  # A cycle may be this much larger or smaller than most, as a supply varies.
_LEAST_SIZE = 0.75  # Of the typical range. A smaller cycle is as far out as it is short of this.
_GRID = 0.02  # In the unit cube. A coarser one thins a long hold further, and cuts more corners.
_MOST_POINTS = 400
# A stroke is mistimed if its length is off by this many times the usual gap, and by this share. Lower values
# name milder faults, and the good strokes of a machine whose timing varies. Fewer strokes show no usual gap.
_TIMES_USUAL_GAP, _LEAST_MISTIMED, _FEWEST_TIMED = 5.0, 0.3, 5


def thinned(path: Matrix) -> Matrix:
    """Return a long path without the points that barely move, which a hold or a rest has many of."""
    return path if len(path) <= _MOST_POINTS else _moving(path)


def _moving(path: Matrix) -> Matrix:
    moves = np.diff(np.floor(path[:-1] / _GRID), axis=0).any(axis=1)
    return path[np.r_[True, moves, True]]


def strays(paths: Sequence[Matrix], window: int) -> Vector:
    """Return how far each path lies from most others, over its worst `window` points.

    That is a mean squared distance. The axes are scaled by a typical path, so no odd one stretches them.
    """
    if len(paths) == 1:
        return np.zeros(1)
    stacked, starts = np.vstack(paths), np.cumsum([0, *map(len, paths[:-1])])
    scale = np.median(np.maximum.reduceat(stacked, starts) - np.minimum.reduceat(stacked, starts), axis=0)
    scaled = [path / np.where(scale > 1e-100, scale, 1.0) for path in paths]
    rest = np.median([path[0] for path in scaled], axis=0)
    sizes = np.array([np.ptp(path[:, 0]) for path in scaled])
    gains = np.clip(sizes, 1 - _GAIN_SLACK, 1 + _GAIN_SLACK)
    scaled = [as_floats(rest + (path - rest) / gain) for path, gain in zip(scaled, gains, strict=True)]
    peers = np.unique(np.linspace(0, len(paths) - 1, _MOST_PEERS + 1).round().astype(int)).tolist()
    tables = {peer: as_floats(segments(thinned(scaled[peer]))) for peer in peers}

    def stray(number: int) -> float:
        each = sorted(_stray(scaled[number], table, window) for k, table in tables.items() if k != number)
        return each[(len(each) - 1) // 2]

    if len(paths) > _MANY_PATHS:
        tables = {
            k: as_floats(segments(_moving(scaled[k]))) for k in sorted(peers, key=stray)[:_TYPICAL_PEERS]
        }
    found = [stray(number) for number in range(len(paths))]
    # A path that never leaves its rest lies on the others, but falls short of them.
    return np.asarray(np.maximum(found, np.maximum(_LEAST_SIZE - sizes, 0) ** 2))


def odd_ones(distances: Vector) -> list[int]:
    """Return the indices of the odd paths, given the `strays` of all."""
    return np.flatnonzero(distances > max(_TIMES_USUAL * np.median(distances), LEAST_ODD)).tolist()


def mistimed(lengths: Sequence[int]) -> list[int]:
    """Return the indices of the strokes that are far longer or shorter than the others."""
    if len(lengths) < _FEWEST_TIMED:
        return []
    usual = np.median(lengths)
    gaps = np.abs(np.subtract(lengths, usual))
    limit = max(_TIMES_USUAL_GAP * np.percentile(gaps, 70), _LEAST_MISTIMED * usual)
    return np.flatnonzero(gaps > limit).tolist()


def _stray(path: Matrix, table: Matrix, window: int) -> float:
    distances = np.empty(len(path))
    least_distances(table, path, distances)
    return float(np.convolve(distances, np.ones(window)).max()) / window
