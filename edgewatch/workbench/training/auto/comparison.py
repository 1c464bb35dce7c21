"""Judges each method that suits the recordings, on good data that it has not seen and on planted faults."""

import dataclasses
import pkgutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from edgewatch.detectors import DETECTORS
from edgewatch.detectors.core.base import Detector, Flags
from edgewatch.detectors.core.points import good_points
from edgewatch.detectors.kernels import Matrix, Vector
from edgewatch.detectors.trajectory.box import Box
from edgewatch.workbench.parallel import run_all
from edgewatch.workbench.training.auto.folds import Fold, cycle_folds, row_folds

# F1 is for a machine that is good this many times as long as it is faulty. More favours a quiet method.
_GOOD_PER_FAULT = 9
# F1 must be this much higher to beat a simpler method. It is about twice the standard error that the number
# of trials leaves, so less would follow chance.
_TIE = 0.05
_LEAST_REST = 0.25  # A lone stroke rests for this share of its trace. Less would take in a wandering signal.


@dataclass(frozen=True)
class Candidate:
    """This is a method, with the options that set it apart."""

    type_name: str
    changes: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        """Return the words that `edgewatch train` takes for it."""
        return " ".join([self.type_name, *(f"--{key} {value}" for key, value in self.changes.items())])

    @property
    def method(self) -> Any:
        return pkgutil.resolve_name(DETECTORS[self.type_name])

    @property
    def options(self) -> Any:
        return self.method.Training(**self.changes)


FOR_CYCLES = (Candidate("box"), Candidate("path"), Candidate("gecko"), Candidate("dtw"))
FOR_ROWS = (
    Candidate("ellipsoid"),
    Candidate("modes"),
    Candidate("ellipsoid", {"shape": "polytope"}),
    Candidate("density"),
    Candidate("neighbours"),
)
"""In each list, the simplest comes first."""


class Result(NamedTuple):
    """This is how a candidate did, over all folds."""

    candidate: Candidate
    found: float = 0.0
    """The share of the planted faults that it alarmed on."""
    false: float | None = None
    """The share of the held-out rows or cycles that it alarmed on, or None if none could be held out."""
    failure: str | None = None
    """Why it could not be trained."""

    @property
    def f1(self) -> float:
        return 2 * self.found / (1 + self.found + _GOOD_PER_FAULT * (self.false or 0.0))


class Comparison(NamedTuple):
    results: list[Result]
    is_of_cycles: bool
    trials: int
    held_out: int
    """This many rows or cycles were held out, in all folds together."""

    @property
    def best(self) -> Result:
        trained = [result for result in self.results if result.failure is None]
        highest = max(result.f1 for result in trained)
        return next(result for result in trained if result.f1 >= highest - _TIE)


class _Counts(NamedTuple):
    found: int
    false: int


def compare(recordings: Sequence[Matrix]) -> Comparison:
    """Judge the methods for cycles if the recordings hold any, and else those for rows.

    Raises ValueError if no method can learn from the recordings.
    """
    cycles = _good_cycles(recordings)
    if not cycles:
        good_points(recordings)  # This says what is wrong with the whole, and not with a part of it.
    candidates = FOR_CYCLES if cycles else FOR_ROWS
    folds = list(cycle_folds(cycles) if cycles else row_folds(recordings))
    for candidate in candidates:
        candidate.method  # noqa: B018 - imported once here, and not in each worker
    jobs = [partial(_judge, candidate, fold, bool(cycles)) for candidate in candidates for fold in folds]
    outcomes = iter(run_all("comparing methods", jobs))
    trials = sum(len(fold.trials) for fold in folds)
    held_out = sum(1 if cycles else len(good) for fold in folds for good in fold.good)
    results = [_pooled(each, [next(outcomes) for _ in folds], trials, held_out) for each in candidates]
    if all(result.failure for result in results):
        raise ValueError(f"no method can learn from two thirds of it: {results[0].failure}")
    return Comparison(results, bool(cycles), trials, held_out)


def _good_cycles(recordings: Sequence[Matrix]) -> list[Matrix]:
    """Return the cycles without the odd ones, or none if the recordings are not of one repeating signal."""
    try:
        study = Box.study(recordings, Box.Training())
    except ValueError:
        return []
    if len(study.cycles) == 1 and not _is_one_stroke(study.cycles[0].samples[:, 0]):
        return []
    return [cycle.samples for cycle in study.cycles if study.are_odd_kept or cycle not in study.odd]


def _is_one_stroke(trace: Vector) -> bool:
    """Return whether a lone trace leaves a rest and comes back, as nothing else shows that it repeats."""
    edge = max(len(trace) // 50, 1)
    is_at_rest = np.abs(trace - np.median(trace[:edge])) <= np.ptp(trace) / 10
    return bool(is_at_rest[-edge:].mean() > 0.5 and is_at_rest.mean() > _LEAST_REST)


def _judge(
    candidate: Candidate, fold: Fold, is_of_cycles: bool, show_share: Callable[[float], None]
) -> _Counts | str:
    """Train on the fold, and return the counts, or why that failed."""
    options = dataclasses.replace(candidate.options, cycles=False) if is_of_cycles else candidate.options
    try:
        model = candidate.method.train(fold.training, options)
    except ValueError as error:
        return str(error)
    except ModuleNotFoundError:
        return 'it needs the "train" extra'
    show_share(0.5)
    detector = candidate.method(candidate.method.Settings(model=model))
    alarms = [_alarms(detector, good) for good in fold.good]
    found = sum(
        _alarms(detector, trial.faulty)[trial.first :].any()
        and not _alarms(detector, trial.healthy)[trial.first :].any()
        for trial in fold.trials
    )
    return _Counts(int(found), int(sum(each.any() if is_of_cycles else each.sum() for each in alarms)))


def _alarms(detector: Detector[Any], values: Matrix) -> Flags:
    """Return the rows at the alarm level, for a detector that starts afresh."""
    detector.reindex([None])
    return detector.score(np.arange(float(len(values))), values).score[:, 0] >= 1


def _pooled(candidate: Candidate, outcomes: list[_Counts | str], trials: int, held_out: int) -> Result:
    counts = [outcome for outcome in outcomes if isinstance(outcome, _Counts)]
    if len(counts) < len(outcomes):
        return Result(candidate, failure=next(each for each in outcomes if isinstance(each, str)))
    found = sum(each.found for each in counts) / max(trials, 1)
    return Result(candidate, found, sum(each.false for each in counts) / held_out if held_out else None)
