"""This module decides, from their profiles, which series each detector of the default set gets."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgewatch.agent.engine.auto.groups import first_part, sibling_groups
from edgewatch.agent.engine.auto.methods import FEWEST_JOINT_SERIES, METHODS, Method, is_disk_use, is_presence
from edgewatch.agent.traits import Traits
from edgewatch.detectors.core.base import Flags
from edgewatch.detectors.kernels import Vector
from edgewatch.detectors.profile import Verdict

ANGLES = "angles"
"""Angles have a `forecast` of their own, under this group."""

_SLOW_DUTY_S = 6 * 3600  # A machine with so long a cycle has a level to keep within each run, too.

Key = tuple[str, str]
"""A running detector is known by its method and its group."""

Columns = NDArray[np.intp]

Had = Callable[[str], Sequence[str]]
"""This gives the series that a method has had so far."""


class Profile(NamedTuple):
    """This is what a series is taken for, once its traits and its name have had their say."""

    series: str
    traits: Traits
    kind: str
    learned: Verdict

    @classmethod
    def of(cls, series: str, traits: Traits, learned: Verdict) -> "Profile":
        kind = learned.kind
        if traits.kind or kind == "unknown":
            return cls(series, traits, traits.kind or kind, learned)
        if traits.least_change:  # A host's metric may rise or cycle for a while, and is no meter or pump.
            kind = "bursty" if kind == "bursty" else "level"
        elif kind in ("level", "bursty") and (learned.rests or learned.constant) and is_presence(series):
            kind = "events"
        return cls(series, traits, kind, learned)


class _Case(NamedTuple):
    """This is all that decides which methods suit a series. Thousands of series make only a few cases."""

    kind: str
    learned_kind: str
    is_given: bool
    is_host: bool
    is_disk_use: bool
    rests: bool
    coarse: bool
    fast_and_new: bool
    is_slow: bool

    @classmethod
    def of(cls, profile: Profile) -> "_Case":
        series, traits, kind, learned = profile
        declared = traits.kind is not None, bool(traits.least_change), is_disk_use(series)
        shown = learned.rests, learned.coarse, learned.fast_and_new, learned.period_s >= _SLOW_DUTY_S
        return cls(kind, learned.kind, *declared, *shown)


class Share(NamedTuple):
    """These are the series of one detector. At a weight of 0 it only learns a series."""

    columns: Columns
    weights: Vector


NO_SHARE = Share(np.zeros(0, np.intp), np.zeros(0))


class Assignment(NamedTuple):
    shares: dict[Key, Share]
    counters: Columns
    """The rates of these series go on to a pipeline of their own."""


class Assigner:
    """It serves one list of series. It must be quick, as among thousands some profile is always changing."""

    def __init__(self, names: Sequence[str], traits: Sequence[Traits]) -> None:
        self._names = names
        self._traits = traits
        sorts: dict[tuple[Traits, bool, bool], int] = {}
        self._sorts = [
            sorts.setdefault((each, is_disk_use(name), is_presence(name)), len(sorts))
            for name, each in zip(names, traits, strict=True)
        ]
        """Series have the same number here if their traits and their names say the same of them."""
        self._named_groups: dict[str, tuple[Columns, dict[str, Columns]]] = {}
        """For each method that groups series by name: the series that last suited it, and their groups."""

    def assign(self, verdicts: Sequence[Verdict], had: Had, taken: Counter[str]) -> Assignment:
        """Return each detector's series. `taken` gives how many a method has on other sources."""
        cases, case_of = self._cases(verdicts)
        is_wave, is_counter, is_angle = (
            np.array([case.kind == kind for case in cases], bool)[case_of]
            for kind in ("wave", "counter", "angle")
        )
        # A wave for which `shapes` has no room is judged as a level, so that something watches it.
        is_spare = is_wave.copy()
        is_spare[self._within_budget(METHODS["shapes"], np.flatnonzero(is_wave), had, taken)] = False
        case_of[is_spare] += len(cases)
        cases += [case._replace(kind="level") for case in cases]
        assigned = {}
        for method in METHODS.values():
            weights = np.array([_weight(method, case) for case in cases])[case_of]
            learns = np.array([_learns(method, case) for case in cases], bool)[case_of]
            suited = np.flatnonzero((weights > 0) | learns)
            for group, wanted in self._groups(method, suited, is_angle).items():
                columns = self._within_budget(method, wanted, had, taken)
                assigned[method.name, group] = Share(columns, weights[columns])
        return Assignment(assigned, np.flatnonzero(is_counter))

    def _cases(self, verdicts: Sequence[Verdict]) -> tuple[list[_Case], Columns]:
        """Return the cases, and the index of each series' case. One series stands for all that are alike."""
        numbers: dict[Hashable, int] = {}
        cases: list[_Case] = []
        case_of = []
        for column, (kind, period_s, *flags) in enumerate(verdicts):
            if (key := (self._sorts[column], kind, period_s >= _SLOW_DUTY_S, *flags)) not in numbers:
                numbers[key] = len(cases)
                profile = Profile.of(self._names[column], self._traits[column], verdicts[column])
                cases.append(_Case.of(profile))
            case_of.append(numbers[key])
        return cases, np.array(case_of, np.intp)

    def _groups(self, method: Method, suited: Columns, is_angle: Flags) -> dict[str, Columns]:
        if method.name in ("siblings", "joint"):
            earlier = self._named_groups.get(method.name)
            if earlier is None or not np.array_equal(earlier[0], suited):
                earlier = self._named_groups[method.name] = suited, self._group_by_name(method, suited)
            return earlier[1]
        groups = {"": suited}
        if method.name == "forecast":
            groups = {"": suited[~is_angle[suited]], ANGLES: suited[is_angle[suited]]}
        return {group: columns for group, columns in groups.items() if len(columns)}

    def _group_by_name(self, method: Method, suited: Columns) -> dict[str, Columns]:
        columns = {self._names[column]: column for column in suited.tolist()}
        if method.name == "siblings":
            groups = sibling_groups(columns, lambda name: self._traits[columns[name]].source)
        else:
            groups = {}
            for name in columns:
                groups.setdefault(first_part(name), []).append(name)
            groups = {group: names for group, names in groups.items() if len(names) >= FEWEST_JOINT_SERIES}
        return {
            group: np.array([columns[name] for name in names], np.intp) for group, names in groups.items()
        }

    def _within_budget(self, method: Method, wanted: Columns, had: Had, taken: Counter[str]) -> Columns:
        """Return the series that fit the node's budget for a method. Those that it has already come first."""
        room = method.most_series - taken[method.name]
        if len(wanted) <= room:
            return wanted
        earlier = set(had(method.name))
        is_new = [self._names[column] not in earlier for column in wanted.tolist()]
        kept: Columns = wanted[np.sort(np.argsort(is_new, kind="stable")[: max(room, 0)])]
        return kept


def _learns(method: Method, case: _Case) -> bool:
    return method.always_learns or (method.name == "cycle" and case.fast_and_new and not case.is_given)


def _weight(method: Method, case: _Case) -> float:
    name, kind = method.name, case.kind
    if case.is_host and name in ("stuck", "siblings", "schedule", "shapes"):
        return 0.0  # A host's metric may rest, repeat itself or go its own way.
    if name == "novelty" and kind == "events" and case.learned_kind != "events":
        return 0.0  # It would judge the size of a count, and not the rate.
    if name == "filling" and not case.is_disk_use:
        return 0.0
    if name == "schedule" and case.rests and kind in ("level", "bursty", "duty"):
        return 1.0
    if name == "shapes" and kind == "level" and case.coarse:
        return 1.0  # A forecast has too few samples a period to go by.
    if name == "novelty" and kind == "level" and case.coarse:
        return 0.5
    if name == "novelty" and kind == "duty" and case.is_slow:
        return 1.0
    return method.weights.get(kind, 0.0)
