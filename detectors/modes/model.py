"""Defines a modes model as its file has it."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from edgewatch.detectors.core.base import MAX_VALUE
from edgewatch.detectors.core.settings import Model, require_between
from edgewatch.detectors.kernels import Matrix

Kind = Literal["state", "counter", "measurement"]
Variant = Literal["loaded", "reloaded"]

MOST_SERIES = 64
MOST_LEVELS = 3
MOST_SETTLE = 10_000
MOST_SMOOTHING = 100
_MOST_MODES, _MOST_CORRELATIONS = 2000, 300_000  # These keep a model file under 4 MiB.
_MOST_ROWS = 10**15
_ROUNDING = 1e-4  # A correlation matrix may have an eigenvalue this far below 0, as its entries are rounded.

# The threshold is this many times the worst of good running. More gives fewer false alarms, and misses more.
THRESHOLD = 2.0
LEAST_REACH = 3.0  # In standard deviations. Less fits a short recording tighter, and alarms on its noise.


def most_modes(width: int) -> int:
    """Return how many modes a model may have, if each describes this many series."""
    return min(_MOST_MODES, _MOST_CORRELATIONS // max(width, 1) ** 2)


def described(kinds: tuple[Kind, ...], variant: Variant) -> list[int]:
    """Return the series that a mode has a mean for. RELOADED has no lattice, so it describes states too."""
    return [k for k, kind in enumerate(kinds) if kind != "state" or variant == "reloaded"]


@dataclass(frozen=True, kw_only=True)
class Mode:
    """A mode is a node of the lattice: some states' values, and what good running was like under them."""

    when: Annotated[tuple[float | Literal["any"], ...], "The value of each state, in the order of `series`."]
    rows: Annotated[int, "How many rows had these values."]
    visits: Annotated[int, "How many times it began."]
    longest: Annotated[int, "The rows of its longest visit."]
    settled: Annotated[int, "How many of its rows the numbers below are from."]
    mean: Annotated[
        tuple[float, ...],
        "For each series but the states. A counter's is the share of rows in which it rose.",
    ] = ()
    deviation: Annotated[tuple[float, ...], "The standard deviation of each, after smoothing."] = ()
    swings: Annotated[
        tuple[int, ...], "How often each crossed its mean. With few, it may stray further."
    ] = ()
    reach: Annotated[float, "How far good running strayed, in standard deviations."] = LEAST_REACH
    lean: Annotated[float, "How much of the way it went towards the state's other values."] = 0.0
    correlation: Annotated[
        tuple[tuple[float, ...], ...] | None, "How they move together. Leave out if they do not."
    ] = None

    def __post_init__(self) -> None:
        for key in "rows", "visits", "longest", "settled":
            require_between(key, getattr(self, key), 0, _MOST_ROWS)
        require_between("reach", self.reach, 1e-6, 1e12)
        require_between("lean", self.lean, 0, 1e12)
        size = len(self.mean)
        if len(self.deviation) != size or len(self.swings) != size:
            raise ValueError('"mean", "deviation" and "swings" must hold equally many numbers')
        for mean, deviation, swings in zip(self.mean, self.deviation, self.swings, strict=True):
            require_between("mean", mean, -2 * MAX_VALUE, 2 * MAX_VALUE)
            require_between("deviation", deviation, 0, 2 * MAX_VALUE)
            require_between("swings", swings, 0, _MOST_ROWS)
        if self.correlation is None:
            return
        if not size or [len(row) for row in self.correlation] != [size] * size:
            raise ValueError(f'"correlation" must have {size} rows of {size} numbers')
        matrix = np.array(self.correlation)
        if (matrix != matrix.T).any() or (matrix.diagonal() != 1).any() or np.abs(matrix).max() > 1:
            raise ValueError('"correlation" must be symmetric, from -1 to 1, with 1 on its diagonal')
        if np.linalg.eigvalsh(matrix)[0] < -_ROUNDING:
            raise ValueError('no series can have this "correlation". Move its entries towards 0')

    @property
    def level(self) -> int:
        """The number of states that it fixes."""
        return sum(value != "any" for value in self.when)

    def covariance(self) -> Matrix:
        correlation = np.array(self.correlation or np.eye(len(self.mean)), np.float64)
        return np.asarray(correlation * np.outer(self.deviation, self.deviation), np.float64)


def spread(covariance: Matrix) -> tuple[tuple[float, ...], tuple[tuple[float, ...], ...] | None]:
    """Return the `deviation` and the `correlation` of a mode, with no more digits than matter."""
    deviation = np.sqrt(np.maximum(covariance.diagonal(), 0))
    scale = np.where(deviation > 0, deviation, np.inf)
    upper = np.triu(covariance / scale / scale[:, None], 1).clip(-1, 1).round(6)
    correlation = upper + upper.T + np.eye(len(upper))
    return (
        tuple(float(f"{size:.6g}") for size in deviation),
        tuple(map(tuple, correlation.tolist())) if upper.any() else None,
    )


def rounded(means: list[float], deviations: tuple[float, ...]) -> tuple[float, ...]:
    """Return each mean to the sixth digit of its deviation."""
    return tuple(
        round(mean, 5 - int(np.floor(np.log10(deviation)))) if deviation else float(f"{mean:.15g}")
        for mean, deviation in zip(means, deviations, strict=True)
    )


@dataclass(frozen=True, kw_only=True)
class ModesModel(Model):
    """The lattice of a machine's modes, and the distance from them that is an alarm."""

    kinds: Annotated[tuple[Kind, ...], "What each series is taken for."]
    variant: Annotated[Variant, "With `reloaded`, a mode has one state, and a mean for every series."] = (
        "loaded"
    )
    levels: Annotated[int, "The most states that one mode combines."]
    threshold: Annotated[float, "The multiple of good running's worst that is an alarm."] = THRESHOLD
    smoothing: Annotated[int, "The samples in the mean that is judged."]
    settle: Annotated[
        tuple[int, ...], "For each state, the samples that measurements take to follow it."
    ] = ()
    mode: Annotated[tuple[Mode, ...], "One for each set of state values that was seen. The first fixes none."]

    def __post_init__(self) -> None:
        require_between("threshold", self.threshold, 1e-6, 1e12)
        require_between("smoothing", self.smoothing, 1, MOST_SMOOTHING)
        require_between("levels", self.levels, 1, MOST_LEVELS if self.variant == "loaded" else 1)
        if not 0 < len(self.kinds) <= MOST_SERIES or len(self.series or self.kinds) != len(self.kinds):
            raise ValueError(f'"kinds" must hold one word for each series, and at most {MOST_SERIES}')
        states, width = self.kinds.count("state"), len(described(self.kinds, self.variant))
        if len(self.settle) != states:
            raise ValueError(f'"settle" must hold {states} numbers, one for each state')
        for samples in self.settle:
            require_between("settle", samples, 0, MOST_SETTLE)
        if len(self.mode) > most_modes(width):
            raise ValueError(f"a model of these series may have at most {most_modes(width):,} modes")
        if not self.mode or self.mode[0].level or not self.mode[0].rows:
            raise ValueError('the first [[mode]] must have rows, and "any" for every state')
        seen = set()
        for number, mode in enumerate(self.mode, 1):
            if len(mode.when) != states or mode.level > self.levels:
                problem = f'"when" must hold {states} values, with "any" for all but {self.levels} at most'
            elif len(mode.mean) != width:
                problem = f'"mean" must hold {width} numbers'
            elif mode.when in seen:
                problem = 'an earlier mode has the same "when"'
            else:
                seen.add(mode.when)
                continue
            raise ValueError(f"mode {number}: {problem}")
