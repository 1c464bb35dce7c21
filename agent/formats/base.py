"""Every wire format is a `Parser`, and returns these types."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgewatch.agent.formats.settings import FormatSettings
from edgewatch.agent.traits import Meaning

Sender = tuple[str, ...]
"""A sender is the values of the id fields, as untrusted text."""


class Refusal(NamedTuple):
    """A refusal is a line or frame that could not be read."""

    data: bytes
    reason: str


class Record(NamedTuple):
    """A record is one row, with only the fields that its sender gave."""

    sender: Sender
    samples: dict[str, float]


@dataclass(frozen=True, slots=True)
class ParsedRows:
    """A parser returns this where every row has the same fields."""

    names: tuple[str, ...]
    values: NDArray[np.float64]
    """There is a column for each name."""
    ids: list[Sender]
    """This gives the sender of each row. It is empty if there is no id field."""
    refusals: list[Refusal]

    @property
    def records(self) -> list[Record]:
        rows = zip(self.ids or [()] * len(self.values), self.values.tolist(), strict=True)
        return [Record(sender, dict(zip(self.names, row, strict=True))) for sender, row in rows]


@dataclass(frozen=True, slots=True)
class ParsedRecords:
    """A parser returns this where each row names its own fields."""

    records: list[Record]
    refusals: list[Refusal]


class Parser(ABC):
    """A parser reads one stream. It gives the same rows however the bytes are cut, in bounded memory."""

    keys: ClassVar[tuple[str, ...]] = ()
    """These are the config keys that the format takes."""
    names: tuple[str, ...] = ()
    """These are all the fields that it will give for a sender, if the settings tell."""
    ending = b""
    """Feeding these bytes at the end of the input brings out the last row."""
    may_be_slow: ClassVar[bool] = False
    """If this is true, a line can take milliseconds or more, so a caller that must stop soon feeds few."""

    @staticmethod
    def meaning(field: str) -> Meaning | None:
        """Return what the format itself says of a field, if anything."""
        return None

    @abstractmethod
    def __init__(self, settings: FormatSettings, *, midway: bool = False) -> None:
        """`midway` says that the stream may begin inside a line or frame. Bad settings raise `ValueError`."""

    @abstractmethod
    def feed(self, data: bytes) -> ParsedRows | ParsedRecords:
        """Return the rows that `data` completes. Bad input is refused, and never raises."""

    def _chosen(self, samples: dict[str, float]) -> dict[str, float]:
        """Return the samples that `names` lists, or all if it is empty."""
        return {name: samples[name] for name in self.names if name in samples} if self.names else samples
