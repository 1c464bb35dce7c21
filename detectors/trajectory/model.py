"""Defines the part of a model file that all models of a cycle share."""

from dataclasses import dataclass
from typing import Annotated

from edgewatch.detectors.core.filters import Program
from edgewatch.detectors.core.settings import Model, require_between, require_positive

MOST_SAMPLES = 10**9
"""No time in a model may be longer."""


@dataclass(frozen=True, kw_only=True)
class Feature:
    """A feature is one axis of the space that the model lies in."""

    name: Annotated[str, "What alerts call it."]
    filters: Annotated[str, "How it is made from the signal, or from an earlier feature."]
    scale: Annotated[float, "The change in it that counts as a distance of 1, such as its range."]

    def __post_init__(self) -> None:
        require_between("scale", self.scale, 1e-100, 1e100)

    def is_in_reach(self, value: float) -> bool:
        """Return whether squared distances from a value are sure to be finite."""
        return abs(value) <= 1e30 * self.scale


@dataclass(frozen=True, kw_only=True)
class TrajectoryModel(Model):
    """How a signal becomes points, and how their distances become a score."""

    threshold: Annotated[float, "The sum of squared distances from the model that is an alarm."]
    window: Annotated[int, "Kept points in that sum."]
    subsample: Annotated[int, "One sample in this many is kept."]
    cycle: Annotated[int, "Samples in a cycle. An episode resolves after one good cycle."]
    feature: Annotated[tuple[Feature, ...], "The axes of the model."]

    def __post_init__(self) -> None:
        require_positive("threshold", self.threshold)
        require_between("window", self.window, 1, 10_000)
        require_between("subsample", self.subsample, 1, 100_000)
        require_positive("cycle", self.cycle)
        if not self.feature or len(self.program().names) != len(self.feature):
            raise ValueError("give at least one [[feature]], and each a name of its own")

    def program(self) -> Program:
        return Program({feature.name: feature.filters for feature in self.feature})
