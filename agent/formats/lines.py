"""This module cuts a stream of bytes into lines, for the text formats."""

import re
from abc import abstractmethod

from edgewatch.agent.formats.base import ParsedRecords, Parser, Record, Refusal
from edgewatch.agent.formats.settings import FormatSettings

MAX_LINE_BYTES = 4096
TOO_LONG = f"longer than {MAX_LINE_BYTES} bytes"

_ID = re.compile(r"[ -~]{1,64}")


class LineFramer:
    """The framer splits at LF, CR or both, and drops empty lines.

    A line longer than `MAX_LINE_BYTES` comes out as soon as that is known, so that a stream with no
    line ends is noticed. It is still too long, for the caller to refuse, and its remainder is dropped.
    """

    def __init__(self, *, midway: bool = False) -> None:
        self._unfinished = b""
        # A partial first line is dropped, as the tail of "23.5" is a valid number too.
        self._discarding = midway

    def feed(self, data: bytes) -> list[bytes]:
        """Return the lines that `data` completes."""
        return split_lines(self.feed_unsplit(data))

    def feed_unsplit(self, data: bytes) -> bytes:
        """Return the same lines in one piece, with LF between them, and perhaps empty ones."""
        data = data.replace(b"\r", b"\n")
        if self._discarding:
            _, line_end, data = data.partition(b"\n")
            self._discarding = not line_end
        data = self._unfinished + data
        text, _, self._unfinished = data.rpartition(b"\n")
        if len(self._unfinished) > MAX_LINE_BYTES:
            text = data
            self._unfinished = b""
            self._discarding = True
        return text


def split_lines(text: bytes) -> list[bytes]:
    return list(filter(None, text.split(b"\n")))


class LineParser(Parser):
    """This is the base of the formats whose lines are read one by one."""

    ending = b"\n"

    def __init__(self, settings: FormatSettings, *, midway: bool = False) -> None:
        self._framer = LineFramer(midway=midway)

    def feed(self, data: bytes) -> ParsedRecords:
        found = ParsedRecords([], [])
        for line in self._framer.feed(data):
            if fault := self._fault(line):
                found.refusals.append(Refusal(line[:MAX_LINE_BYTES], fault))
            else:
                self._read_into(found, line)
        return found

    def _fault(self, line: bytes) -> str:
        """Return why the line's checksum rules it out, in a format that has one."""
        return ""

    def _read_into(self, found: ParsedRecords, line: bytes) -> None:
        try:
            if len(line) > MAX_LINE_BYTES:
                raise ValueError(TOO_LONG)
            if record := self._read(decode(line)):
                found.records.append(record)
        except ValueError as error:
            found.refusals.append(Refusal(line[:MAX_LINE_BYTES], str(error)))

    @abstractmethod
    def _read(self, line: str) -> Record | None:
        """Return None for a good line that holds no sample, and raise `ValueError` for a bad one."""


def checked_id(text: str) -> str:
    if not _ID.fullmatch(text):
        raise ValueError("the id is not 1 to 64 printable ASCII characters")
    return text


def decode(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1")  # Arduino sketches print a degree sign in Latin-1.
