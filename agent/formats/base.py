"""What every wire format offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Refusal:
    """A line or frame that could not be read."""

    data: bytes
    reason: str


@dataclass(frozen=True, slots=True)
class Rows:
    """What some bytes held."""

    names: tuple[str, ...]
    values: NDArray[np.float64]
    """Rows by names."""
    ids: list[str]
    """Who sent each row, as untrusted text. Empty without an id field."""
    refusals: list[Refusal]


class Parser(ABC):
    """Reads one stream. It gives the same rows however the bytes are cut, in bounded memory."""

    @abstractmethod
    def __init__(self, fields: tuple[str, ...], id_field: str | None = None, *, midway: bool = False) -> None:
        """`midway` says that the stream may begin inside a line or frame."""

    @abstractmethod
    def feed(self, data: bytes) -> Rows:
        """Return the rows that `data` completes. Bad input is refused, and never raises."""
