"""A finding is what a method has to say of a history: one sentence, with its evidence."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from edgewatch.transports.messages.topics import Origin


@dataclass(frozen=True, kw_only=True)
class Selection:
    """These conditions list a finding's alerts. An alert must meet each one that is set."""

    since: float | None = None
    until: float | None = None
    nodes: tuple[Origin, ...] = ()
    tags: Mapping[str, str] = field(default_factory=dict)
    site: str | None = None
    detector: str | None = None
    series: str | None = None


@dataclass(frozen=True, kw_only=True)
class Finding:
    """This is one thing that alerts have in common."""

    kind: Literal["group", "core", "rule"]
    """It is a rise in a tagged group, nodes that keep failing together, or an anomalous rule."""
    sentence: str
    """It is plain text, and quotes names that nodes chose."""
    counts: Mapping[str, float]
    """These are the numbers behind the sentence, by name."""
    nodes: tuple[Origin, ...]
    """These nodes are the evidence, the strongest first."""
    alerts: Selection


class TooLittleHistoryError(Exception):
    """A method cannot judge this history yet. The message is a sentence that says what it needs."""
