"""A fleet rule is one `[[collector.detector]]` of a config."""

from dataclasses import dataclass, field
from typing import Any

from edgewatch.detectors.core import episodes
from edgewatch.detectors.core.base import Detector
from edgewatch.detectors.core.members import member_of
from edgewatch.transports.messages.sentences import COMMON_CAUSE

RESERVED_NAMES = ("node", "incident", COMMON_CAUSE)
"""The collector's other alerts have these as their `detector`."""


@dataclass(frozen=True, kw_only=True)
class FleetRule:
    name: str
    method: type[Detector[Any]]
    settings: Any
    series: tuple[str, ...]
    episode: episodes.Settings = field(default_factory=episodes.Settings)
    identity: str = ""
    """The key of its saved state, which changes with any setting that would make that state wrong."""

    def cell(self, node: str, series: str) -> tuple[str, int] | None:
        """Return the series' member and dimension. A member is a node or, under a wildcard, `NODE/MOTE`."""
        for dimension, pattern in enumerate(self.series):
            if (part := member_of(pattern, series)) is not None:
                return f"{node}/{part}" if part else node, dimension
        return None
