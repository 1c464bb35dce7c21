"""Defines what every model of a region has in its file."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from edgewatch.detectors.core.base import MAX_VALUE
from edgewatch.detectors.core.settings import Model, require_between
from edgewatch.detectors.kernels import Indices, Matrix

MOST_POINTS, MOST_SERIES = 2000, 100  # The cost of a row is their product.
LEAST_SCALE = 1e-50  # With less, the square of a distance could overflow.


@dataclass(frozen=True, kw_only=True)
class Axis:
    """An axis says how the values of one series count towards a distance."""

    low: Annotated[float, "The lowest value in good running."]
    high: Annotated[float, "The highest."]
    scale: Annotated[float, "The change that counts as a distance of 1."]
    drift: Annotated[float, "Beyond `low` and `high`, a change must be this many times as large."] = 1.0
    state: Annotated[bool, "Whether its values are states, of which any two are equally far apart."] = False

    def __post_init__(self) -> None:
        require_between("low", self.low, -MAX_VALUE, MAX_VALUE)
        require_between("high", self.high, self.low, MAX_VALUE)
        require_between("scale", self.scale, LEAST_SCALE, 1e50)
        require_between("drift", self.drift, 1, 1e6)


@dataclass(frozen=True, kw_only=True)
class RegionModel(Model):
    """The points that mark out good running, and the distance from them that is an alarm."""

    threshold: Annotated[float, "A distance this far above `usual` is an alarm."]
    usual: Annotated[float, "The distance that scores 0."] = 0.0
    smoothing: Annotated[int, "The time constant, in samples, of the mean distance that is judged."]
    points: Annotated[tuple[tuple[float, ...], ...], "One point a line, in the order of `series`."]
    axis: Annotated[tuple[Axis, ...], "One for each series, in the order of `series`."]

    def __post_init__(self) -> None:
        require_between("threshold", self.threshold, 1e-6, 1e12)
        require_between("usual", self.usual, 0, 1e12)
        require_between("smoothing", self.smoothing, 1, 100_000)
        size = len(self.series or self.axis)
        if len(self.axis) != size or not 1 <= size <= MOST_SERIES:
            raise ValueError(f"give one [[axis]] for each series, and from 1 to {MOST_SERIES} series")
        if not 1 <= len(self.points) <= MOST_POINTS:
            raise ValueError(f'"points" must hold from 1 to {MOST_POINTS:,} points, not {len(self.points):,}')
        for number, point in enumerate(self.points, 1):
            if len(point) != size or not all(abs(value) <= MAX_VALUE for value in point):
                raise ValueError(f"point {number} must hold {size} finite numbers, one for each series")


def in_scales(values: Matrix, axes: tuple[Axis, ...]) -> Matrix:
    """Return points as distances are measured: in scales above `low`, and drawn in where they drift."""
    low, high, scale, drift = _columns(axes)
    inside = np.clip(values, low, high)
    return np.ascontiguousarray((inside - low + (values - inside) / drift) / scale)


def in_values(scaled: Matrix, axes: tuple[Axis, ...]) -> Matrix:
    """Undo `in_scales`."""
    low, high, scale, drift = _columns(axes)
    inside = np.clip(scaled * scale, 0, high - low)
    return np.asarray(low + inside + (scaled * scale - inside) * drift, np.float64)


def _columns(axes: tuple[Axis, ...]) -> Matrix:
    return np.array([(axis.low, axis.high, axis.scale, axis.drift) for axis in axes], np.float64).T


def state_flags(axes: tuple[Axis, ...]) -> Indices:
    """Return 1 for each series of states and 0 for each measurement, as kernels take them."""
    return np.array([axis.state for axis in axes], np.int64)
