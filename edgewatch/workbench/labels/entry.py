"""An entry is an incident as a label file has it, before it is matched to a recording's rows."""

import math
from dataclasses import dataclass, field
from typing import Literal

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording import ReadSettings
from edgewatch.agent.recording.notes import quote
from edgewatch.agent.recording.times import DAY_S, is_moment, parse_clock, parse_moment
from edgewatch.agent.values.numbers import parse_number

Unit = Literal["row", "time", "clock"]
"""An entry counts in data rows from 0, in seconds as in the recording, or in seconds since midnight."""

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_SPREADSHEET_EPOCH_DAYS = 25_569


@dataclass(frozen=True)
class Entry:
    """An entry spans from `start` to `end`, both included."""

    location: str
    """This says where the file has the entry, for messages."""
    unit: Unit
    start: float
    end: float

    def __post_init__(self) -> None:
        if self.end < self.start:
            raise InputError(f"{self.location}: the incident ends before it starts. Swap or mend the two")


@dataclass
class RecordingLabels:
    """This is all that a label file says of one recording."""

    entries: list[Entry] = field(default_factory=list)
    first_row: int | None = 0
    """Judging starts at this row. None means after NAB's probation."""


def row_entry(location: str, first: str, last: str) -> Entry:
    return Entry(location, "row", row_number(location, first), row_number(location, last or first))


def row_number(location: str, text: str) -> int:
    number = parse_number(text, "," if "," in text and len(text.rpartition(",")[2]) != 3 else ".")
    if number is None or not (number >= 0 and number.is_integer()):
        raise InputError(
            f"{location}: {quote(text)} is not a row. Give a whole number; the first data row is 0"
        )
    return int(number)


def time_entry(location: str, start: str, end: str, settings: ReadSettings) -> Entry:
    """A date alone stands for its whole day, and an end with no date is on the day of the start."""
    end = end or start
    is_clock = not math.isnan(first := parse_clock(start))
    first = first if is_clock else _seconds(location, start, settings)
    if not math.isnan(clock := parse_clock(end)):
        return Entry(location, "clock" if is_clock else "time", first, first + (clock - first) % DAY_S)
    if is_clock:
        raise InputError(f"{location}: {quote(start)} has no date, though the end has. Add it")
    last = _seconds(location, end, settings)
    is_day = ":" not in end and last % DAY_S == 0 and parse_number(end, ".") is None
    return Entry(location, "time", first, last + (DAY_S - 1e-3) * is_day)


def _seconds(location: str, text: str, settings: ReadSettings) -> float:
    number = parse_number(text, settings.decimal)
    if number is None:
        seconds = parse_moment(text, settings.date_order)
    elif settings.time_unit == "days":
        seconds = round((number - _SPREADSHEET_EPOCH_DAYS) * DAY_S, 3)
    elif settings.time_unit:
        seconds = number / _PER_SECOND[settings.time_unit]
    else:
        seconds = next((number / count for count in _PER_SECOND.values() if number / count < 1e11), math.nan)
    if math.isnan(seconds) and is_moment(text):
        raise InputError(
            f"{location}: the order of day and month in {quote(text)} is unclear. Set --date-order"
        )
    if math.isnan(seconds):
        raise InputError(
            f"{location}: {quote(text)} is not a time. Write it like 2024-01-31 12:00:00, or in seconds, "
            'under a header such as "start,end"'
        )
    return seconds
