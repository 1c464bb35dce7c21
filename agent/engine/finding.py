"""A finding is what a monitor tells the engine: an alert that has no id yet."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal

from edgewatch.agent.engine.verdicts.excursion import Excursion
from edgewatch.transports.messages.alert import Ending

SILENCE = "silence"
"""This is the `detector` of a finding about a source or a device that has stopped sending."""


@dataclass(frozen=True, kw_only=True)
class Finding:
    row: int
    time: float | None = None
    """A duration ran out at this time on the engine's clock, before `row`. None means the row's own time."""
    episode: Hashable
    """This key is equal for all findings of one episode."""
    state: Literal["firing", "resolved"]
    detector: str
    series: str
    rule: str = ""
    """The name of its monitor, if that is not `detector`."""
    value: float = math.nan
    score: float = 0.0
    expected: float | None = None
    feature: str | None = None
    segment: int | None = None
    measured: float | None = None
    usual: float | None = None
    related: tuple[str, ...] = ()
    ended: Ending = "recovered"
    """This counts only if the state is `resolved`."""
    excursions: Sequence[Excursion] = ()
    """These make up its episode. The monitor goes on adding to this very list."""
