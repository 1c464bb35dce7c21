"""Modes: finds a measurement that does not suit the machine's states, and states that do not suit each other.

Each set of up to three states' values is a mode, with its support and its measurements' covariance. A row is
judged by every mode that it is in, and scores the worst. The detector finds a relay that is on while no
current flows. It is blind to the order of modes, and to measurements just after a switch. It costs
O(sets of states x measurements^2) a row.

It follows LOADED and RELOADED, in Otey, Parthasarathy and Ghoting, "An Empirical Comparison of Outlier
Detection Algorithms" (2005), sections 3.2 and 3.3.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated

import numpy as np

from edgewatch.detectors.core.base import ADOPTED, Cause, Detector, Flags, Scores
from edgewatch.detectors.core.points import Fresh
from edgewatch.detectors.core.records import RecordType
from edgewatch.detectors.core.settings import Span, is_timed, length, require_between, require_positive
from edgewatch.detectors.kernels import Matrix, Vector
from edgewatch.detectors.modes import lattice, scoring, training
from edgewatch.detectors.modes.model import (
    MOST_LEVELS,
    MOST_SERIES,
    MOST_SETTLE,
    THRESHOLD,
    ModesModel,
    described,
    most_modes,
)

# Learning has room for this many further modes, within this many numbers. More holds more combinations of
# states, and makes the saved state larger.
_SPARE_MODES, _SPARE_NUMBERS = 200, 2**16


@dataclass(frozen=True, kw_only=True)
class Settings:
    model: Annotated[
        ModesModel | None, "The file that `edgewatch train modes` wrote. With none, it learns from the start."
    ] = None
    learn: Annotated[bool, "Whether it goes on learning from where its model left off."] = False
    patience: Annotated[Span, "When learning: how long a series must alarm before that counts as normal."] = (
        timedelta(days=1)
    )
    warm_up: Annotated[int, "With no model: the rows that it learns from before it judges."] = 1000
    settle: Annotated[int, "With no model: the samples that measurements may take to follow a switch."] = 10
    fresh: Fresh = 100

    def __post_init__(self) -> None:
        require_positive("patience", length(self.patience))
        require_between("warm_up", self.warm_up, 1, 10**9)
        require_between("settle", self.settle, 0, MOST_SETTLE)
        require_positive("fresh", length(self.fresh))


class Modes(Detector[Settings]):
    """Scores a group of series as one row. The cause is a series, with the states that it conflicts with."""

    Settings = Settings
    Training = training.Training
    Model = ModesModel
    subject = "group"

    def _prepare(self) -> RecordType:
        settings, model = self.settings, self.settings.model
        is_learning = settings.learn or not model
        self._rules = rules = np.zeros(1, scoring.RULES)
        rules["task"], rules["finds_kinds"] = scoring.LEARN if is_learning else scoring.JUDGE, not model
        rules["threshold"], rules["warm_up"] = (
            (model.threshold, 0) if model else (THRESHOLD, settings.warm_up)
        )
        for name, span in ("fresh", settings.fresh), ("patience", settings.patience):
            rules[name], rules[f"{name}_timed"] = length(span), is_timed(span)
        self._state_values: Matrix = np.zeros((0, 0))
        self._plans: dict[int, tuple[bytes, lattice.Plan]] = {}
        """With no model, each group has a plan for the kinds that it has found."""
        if not model:
            size = min(self.dimensions, MOST_SERIES)
            capacity = max(_spare_modes(size, size), 1 + 2 * size)
            return lattice.layout(size, size, capacity, training.SMOOTHING)
        self.dimensions: int = len(model.kinds)
        self._plan = lattice.Plan.of(model.kinds, model.settle, model.variant, model.levels)
        width = len(described(model.kinds, model.variant))
        spare = _spare_modes(len(model.settle), width) if is_learning else 0
        capacity = min(len(model.mode) + spare, most_modes(width))
        return lattice.layout(self.dimensions, width, capacity, model.smoothing)

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        self._state_values = out.expected.copy()
        results = *out, self._state_values
        for group in range(len(self.state)):
            row, block = 0, (times, values)
            while (
                row := scoring.run(row, group, block, self._rules, self._ready(group), self.records, *results)
            ) >= 0:
                self._start_again(group)

    def _ready(self, group: int) -> lattice.Plan:
        """Return a group's plan, and start it from the model if it is new."""
        record, model = self.records[group], self.settings.model
        if model:
            if not record["head"]["modes"]:
                self._plan.note(record, model.variant, model.threshold)
                lattice.load(model, self._plan, record)
            return self._plan
        key = record["series"]["kind"].tobytes()
        if group not in self._plans or self._plans[group][0] != key:
            kinds = lattice.kinds_of(record)
            states = kinds.count("state")
            levels = lattice.levels_within(len(record["modes"]), [2] * states, MOST_LEVELS)
            self._plans[group] = (
                key,
                lattice.Plan.of(kinds, [self.settings.settle] * states, "loaded", levels),
            )
        plan = self._plans[group][1]
        if not record["head"]["modes"]:
            plan.note(record, "loaded", THRESHOLD)
        return plan

    def _start_again(self, group: int) -> None:
        """Drop a group's modes, as one of its series has turned out to be of another kind."""
        for name in "modes", "axes", "moments", "shapes", "recent":
            self.fields[name][group] = 0
        for name in "modes", "run", "wary":
            self.fields["head"][name][group] = 0

    def unready(self) -> Flags:
        return np.asarray(self.fields["modes"]["rows"][:, 0] < self._rules["warm_up"])

    def evidence(self, row: int, subject: int) -> tuple[float, float]:
        """What was measured is the value of the state that the cause names first."""
        return float(self._state_values[row, subject]), math.nan

    def explain(self, cause: int) -> Cause:
        if cause == ADOPTED:
            return Cause()
        digits, feature = divmod(cause, len(scoring.FEATURES))
        lead, *states = (digits // scoring.BASE**place % scoring.BASE for place in range(MOST_LEVELS + 1))
        partners = tuple(state - 1 for state in states if state)
        is_plain = feature == scoring.CONFLICT and not partners
        return Cause(lead, None if is_plain else scoring.FEATURES[feature], partners=partners)

    @classmethod
    def train(
        cls, recordings: Sequence[Matrix], options: training.Training, names: Sequence[str] = ()
    ) -> ModesModel:
        """The columns' `names` are needed only if the options overrule a kind."""
        return training.train(recordings, options, names)


def _spare_modes(states: int, width: int) -> int:
    possible = lattice.lattice_size([lattice.MOST_VALUES] * states, MOST_LEVELS)
    return min(possible + 1, _SPARE_MODES, max(_SPARE_NUMBERS // max(width, 1) ** 2, 1))
