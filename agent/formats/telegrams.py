"""A telegram is a run of lines that one checksum covers. VE.Direct and DSMR send them."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

from edgewatch.agent.formats.base import ParsedRecords, Parser, Record, Refusal
from edgewatch.agent.formats.settings import FormatSettings

UNENDED = "no end of a telegram"


class Telegram(NamedTuple):
    data: bytes
    """These are the bytes as they came."""
    lines: list[bytes]
    """These are the lines that hold fields."""
    fault: str = ""
    """This says why it must not be read, if so."""


class TelegramFramer(ABC):
    """A framer cuts a stream after each telegram's end, and checks what lies between the cuts."""

    opening: ClassVar[re.Pattern[bytes]]
    """This shows that a stream has such telegrams. It ends before the first line of fields is complete.

    A match of its group `tail` is the end of a telegram whose start was missed.
    """
    _end: ClassVar[re.Pattern[bytes]]
    _most_bytes: ClassVar[int]

    def __init__(self, *, midway: bool = False) -> None:
        self.unfinished = b""
        self._midway = midway

    def feed(self, data: bytes) -> Iterator[Telegram]:
        """Yield the telegrams that `data` completes. At each, `unfinished` is all that follows it."""
        self.unfinished += data
        while (end := self._end.search(self.unfinished, 0, self._most_bytes)) or (
            len(self.unfinished) >= self._most_bytes
        ):
            cut = end.end() if end else self._most_bytes
            piece, self.unfinished = self.unfinished[:cut], self.unfinished[cut:]
            telegrams = list(self._check(piece)) if end else [Telegram(piece, [], UNENDED)]
            if self._midway and end and telegrams[0].fault:  # It is only the tail of one.
                del telegrams[0]
            self._midway = False
            yield from telegrams

    @abstractmethod
    def _check(self, piece: bytes) -> Iterator[Telegram]:
        """Yield the telegram that ends this piece, after any remains of an earlier one."""


class TelegramParser(Parser):
    """This is the base of the formats that make one row of each telegram."""

    keys = ("fields",)
    _framer_class: ClassVar[type[TelegramFramer]]

    def __init__(self, settings: FormatSettings, *, midway: bool = False) -> None:
        self._framer = self._framer_class(midway=midway)
        self.names = settings.fields

    def feed(self, data: bytes) -> ParsedRecords:
        found = ParsedRecords([], [])
        for telegram in self._framer.feed(data):
            if telegram.fault:
                found.refusals.append(Refusal(telegram.data.strip(), telegram.fault))
            elif samples := self._chosen(self._read(telegram.lines)):
                found.records.append(Record((), samples))
        return found

    @abstractmethod
    def _read(self, lines: list[bytes]) -> dict[str, float]:
        """Return the samples of a sound telegram."""
