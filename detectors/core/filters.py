"""A feature is a series put through a chain of smoothing, difference, lag and subsampling filters.

A chain is written as `smooth(5) | diff | smooth(5)`. It may start with the name of an earlier feature.
Each filter costs O(1) a point.

    smooth(T): y = y + (x - y) / T
    diff:      y = x - the x before it

These two are F and D of Mahoney and Chan, "Trajectory Boundary Modeling of Time Series
for Anomaly Detection" (2005), section 5.2.3.
"""

import math
import re
from collections.abc import Mapping

import numpy as np

from edgewatch.detectors.core import format_2
from edgewatch.detectors.core.records import FLOAT, record
from edgewatch.detectors.core.settings import require_between
from edgewatch.detectors.core.state import Stateful
from edgewatch.detectors.kernels import Indices, Matrix, Vector, as_floats, helper, kernel

_LOAD, _SMOOTH, _DIFF, _LAG, _SUBSAMPLE = range(5)
_FILTERS = {"smooth": _SMOOTH, "lag": _LAG, "subsample": _SUBSAMPLE}
_STEP = 3  # A step is an operation, its argument, and where its state starts or which feature it loads.
_MAX_SAMPLES = 100_000


class Program:
    """A program holds named chains, in the form that `run_filters` takes."""

    def __init__(self, chains: Mapping[str, str]) -> None:
        self.names = tuple(chains)
        self.width = 0
        steps: list[int] = []
        for index, (name, chain) in enumerate(chains.items()):
            if not re.fullmatch(r"[A-Za-z][\w-]{0,23}", name, re.ASCII):
                raise ValueError(f"the feature name {name!r} must be 1 to 24 ASCII letters, digits, _ or -")
            words = [word.strip() for word in chain.split("|")] if chain.strip() else []
            derived = bool(words) and words[0] in self.names[:index]
            steps += _LOAD, self.names.index(words.pop(0)) if derived else -1, index
            for word in words:
                operation, samples = _parse(name, word)
                steps += operation, samples, self.width
                self.width += 1 + (samples if operation == _LAG else 1)
        self.steps: Indices = np.array(steps, np.int64)


def _parse(feature: str, word: str) -> tuple[int, int]:
    if word == "diff":
        return _DIFF, 1
    match = re.fullmatch(r"(smooth|lag|subsample)\s*\(\s*(\d{1,9})\s*\)", word)
    if not match:
        raise ValueError(
            f'feature "{feature}": {word!r} is not a filter. Join smooth(N), diff, lag(N) and subsample(N) '
            'with "|"; a chain may start with the name of an earlier feature'
        )
    require_between(f"{feature}: {match[1]}", int(match[2]), 1, _MAX_SAMPLES)
    return _FILTERS[match[1]], int(match[2])


@helper
def _smooth(x: Vector, s: Vector, samples: int) -> None:
    """Smooth in place, from the mean of the first T samples. The paper starts at 0, which adds a transient.

    `s` holds the count of samples, then the mean.
    """
    seen, mean = max(s[0], 0.0), s[1]
    for row in range(len(x)):
        if not math.isnan(x[row]):
            seen += 1
            weight = 1 / min(seen, samples)  # Dividing here keeps the next mean from waiting for it.
            mean += weight * (x[row] - mean)
            x[row] = mean if seen >= samples else math.nan
    s[0], s[1] = seen, mean


@helper
def _smooth_twice(x: Vector, s: Vector, samples: int, again: int) -> None:
    """Do the work of two `_smooth` that have both had their first T samples. `s` holds the state of both.

    Each mean waits for the one before it, so two in one loop take no longer than one.
    """
    weight, second_weight = 1 / samples, 1 / again
    mean, second_mean, seen = s[1], s[3], 0
    for row in range(len(x)):
        if not math.isnan(x[row]):
            seen += 1
            mean += weight * (x[row] - mean)
            second_mean += second_weight * (mean - second_mean)
            x[row] = second_mean
    s[0], s[1], s[2], s[3] = s[0] + seen, mean, s[2] + seen, second_mean


@helper
def _diff(x: Vector, s: Vector) -> None:
    """Take differences in place. `s` holds the count of samples, then the last one."""
    last, seen = s[1] if s[0] >= 1 else math.nan, 0
    for row in range(len(x)):
        if not math.isnan(x[row]):
            x[row], last, seen = x[row] - last, x[row], seen + 1
    if seen:
        s[0], s[1] = max(s[0], 0.0) + seen, last


@helper
def _lag(x: Vector, s: Vector, samples: int) -> None:
    """Delay in place. `s` holds the count of samples, then a ring of the last ones."""
    seen = int(max(s[0], 0.0))
    slot = seen % samples
    for row in range(len(x)):
        if not math.isnan(x[row]):
            earlier = s[1 + slot] if seen >= samples else math.nan
            s[1 + slot], x[row] = x[row], earlier
            seen, slot = seen + 1, slot + 1 if slot + 1 < samples else 0
    s[0] = seen


@helper
def _subsample(x: Vector, s: Vector, samples: int) -> None:
    for row in range(len(x)):
        if not math.isnan(x[row]):
            s[0] = max(s[0], 0.0) + 1
            x[row] = x[row] if int(s[0]) % samples == 0 else math.nan


@helper
def run_filters(steps: Indices, state: Vector, samples: Vector, features: Matrix) -> None:
    """Put a series through a program. Each feature gets a row, with NaN where its chain has no output."""
    x, step = state[:0], 0
    while step < len(steps):
        operation, argument, at = steps[step], steps[step + 1], steps[step + 2]
        step += _STEP
        if operation == _LOAD:
            x = features[at]
            for row in range(len(x)):
                x[row] = samples[row] if argument < 0 else features[argument, row]
        elif operation == _SMOOTH:
            again = steps[step + 1] if step < len(steps) and steps[step] == _SMOOTH else 0
            if again and state[at] >= argument and state[at + 2] >= again:
                _smooth_twice(x, state[at:], argument, again)
                step += _STEP
            else:
                _smooth(x, state[at:], argument)
        elif operation == _DIFF:
            _diff(x, state[at:])
        elif operation == _LAG:
            _lag(x, state[at:], argument)
        else:
            _subsample(x, state[at:], argument)


@helper
def settling_samples(steps: Indices) -> int:
    """Return the samples after which the smoothing filters have all but forgotten where they started."""
    samples = 0
    for step in range(0, len(steps), _STEP):
        samples += 2 * steps[step + 1] if steps[step] == _SMOOTH else 0
    return samples


@kernel
def _apply(values: Matrix, steps: Indices, count: int, state: Matrix, out: Matrix) -> None:
    features = np.empty((count, len(values)))
    for column in range(values.shape[1]):
        run_filters(steps, state[column], values[:, column], features)
        for feature in range(count):
            for row in range(len(values)):
                out[row, column * count + feature] = features[feature, row]


class Features(Stateful):
    """Turns each column into one column per feature."""

    format_2 = format_2.FEATURES

    def __init__(self, chains: Mapping[str, str]) -> None:
        self.program = Program(chains)
        super().__init__(record(filters=(FLOAT, (self.program.width,))))

    def apply(self, values: Matrix) -> Matrix:
        if not len(self.state):
            self.reindex([None] * values.shape[1])
        if values.shape[1] != len(self.state):
            raise ValueError(f"expected {len(self.state)} columns, not {values.shape[1]}")
        count = len(self.program.names)
        out = np.empty((len(values), values.shape[1] * count))
        _apply(as_floats(values), self.program.steps, count, self.state, out)
        return out
