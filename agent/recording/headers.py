"""This module reads what stands around a table's rows: later headers, captions, units and a time base."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from edgewatch.agent.recording.columns import READABLE, ColumnType, type_of, type_of_name
from edgewatch.agent.recording.timing import TIME_NAME, TimeBase
from edgewatch.agent.values.numbers import parse_number
from edgewatch.agent.values.units import known_unit, parse_quantity

Row = list[str]

ANNOTATION = re.compile(r'"?#(?:group|datatype|default)"?[,;\t]|name: \S++$|tags: \S++=?|-{2,}+[- ]++$')
"""InfluxDB prints such lines around each header."""

_LONGEST_UNIT = 32
_UNIT = re.compile(
    r"-|[(\[].*[)\]]|\D*[°%]\D*|(?!n/a)[a-z]+[23²³]?/[a-z]+[23²³]?|units?|(?-i:TS|RN)|sequence|"
    r"deg ?[CF]?|sec(ond)?s?|volts?|amp(ere)?s?|ppm|rpm|lux|[kmuµh]?(?-i:s|V|A|W|Wh|g|m|Pa|bar|Hz|C|K)",
    re.IGNORECASE,
)
_UNIT_WORDS = {
    **dict.fromkeys(("volt", "volts"), "V"),
    **dict.fromkeys(("amp", "amps", "ampere", "amperes"), "A"),
    **dict.fromkeys(("sec", "second", "seconds"), "s"),
    **dict.fromkeys(("deg c", "degc", "celsius"), "°C"),
    **dict.fromkeys(("deg f", "degf", "fahrenheit"), "°F"),
    **dict.fromkeys(("percent", "pct"), "%"),
    "degrees": "°",
    "meters/second": "m/s",
}
_UNIT_IN_NAME = re.compile(r"[(\[]([^()\[\]]{1,16})[)\]]|, ([^(,]{1,16})")
_SETTING = re.compile(r"(t0|tinc) ?= ?(.{1,32})", re.IGNORECASE)


class Header(NamedTuple):
    names: Row
    is_stamped: bool
    """A stamped header has a time of day over the times, as `sar` prints it."""

    @property
    def time_position(self) -> int | None:
        return next((index for index, name in enumerate(self.names) if TIME_NAME.fullmatch(name)), None)

    def follows(self, first: "Header", has_spaces: bool) -> bool:
        """Tell whether this is the header of a further table, and not a message among the rows."""
        if self.is_stamped or first.is_stamped:
            return self.is_stamped and first.is_stamped
        shared = self.shared(first)
        if has_spaces:  # Any sentence has cells here.
            return 2 * shared > len(self.names)
        return bool(shared) or (self.time_position is not None and len(self.names) > 1)

    def shared(self, other: "Header") -> int:
        return len(set(self.names) & set(other.names) - {""})


def as_header(row: Row) -> Header | None:
    """Return the header that these cells would make: they are words, or else start with the time's name."""
    if not any(row):
        return None
    first = row[0].lstrip("# ") or row[0]
    if type_of_name(first) is ColumnType.CLOCK:
        has_metrics = any(mark in name for name in row[1:] for mark in "%/-")
        is_words = has_metrics and len(row) > 2 and all(type_of_name(n) is ColumnType.TEXT for n in row[1:])
        return Header(["time", *row[1:]], True) if is_words else None
    barred = (ColumnType.DATE, ColumnType.CLOCK) if TIME_NAME.fullmatch(first) else READABLE
    return None if any(type_of_name(name) in barred for name in row) else Header([first, *row[1:]], False)


def first_table_end(rows: Sequence[Row], has_spaces: bool) -> int:
    """Return the index of a second table's header, or the number of rows. Settings above are no table."""
    first = None
    data_rows = 0
    for index, row in enumerate(rows):
        if header := as_header(row):
            is_table = first and (data_rows > 1 or (data_rows and header.shared(first) > 1))
            if first and is_table and header.follows(first, has_spaces):
                return index
            if (
                not first
                or header.time_position is not None
                or not (data_rows or first.time_position is not None)
            ):
                first, data_rows = header, 0
        elif first and data_rows < 2:
            data_rows += _is_data(row, first)
    return len(rows)


def _is_data(row: Row, header: Header) -> bool:
    if (position := header.time_position) is not None:
        return position < len(row) and type_of(row[position]) in READABLE
    column_types = set(map(type_of, row))
    return ColumnType.DATE in column_types or ColumnType.TEXT not in column_types


def is_unit(cell: str) -> bool:
    return len(cell) <= _LONGEST_UNIT and bool(_UNIT.fullmatch(cell))


def is_units_row(row: Row) -> bool:
    filled = [cell for cell in row if cell]
    is_words = all(type_of(cell) not in READABLE for cell in filled)
    return (
        bool(filled)
        and is_words
        and (2 * sum(map(is_unit, filled)) > len(filled) or filled[0].lower() in ("ts", "second"))
    )


def unit_of(text: str) -> str:
    """Return the usual spelling of a unit that stands alone in a cell, or nothing."""
    text = text.strip("()[] ")
    return _UNIT_WORDS.get(text.lower()) or known_unit(text) or ""


def unit_in_name(name: str) -> str:
    """Return the unit in a name such as `Flow [L/min]` or `Temp, °F (S/N: 1)`, or nothing."""
    # A lone letter in brackets more often names a probe or a phase.
    texts = (text for found in _UNIT_IN_NAME.findall(name[:200]) for text in found if text not in ("B", "b"))
    return next(filter(None, map(unit_of, texts)), "") or _UNIT_WORDS.get(name.lower(), "")


def take_time_base(rows: list[Row]) -> TimeBase | None:
    """Find the first time and the step that an oscilloscope puts beside its header, and remove them."""
    names = [name.lower() for name in rows[0]]
    if "start" in names and "increment" in names and len(rows) > 2:
        first = names.index("start")
        cells = (rows[1] + [""] * len(names))[first : first + 2]
        if names[first + 1 :][:1] != ["increment"] or any(rows[-1][first:]):
            return None
    else:
        found = {m[1].lower(): (i, m[2]) for i, name in enumerate(rows[0]) if (m := _SETTING.fullmatch(name))}
        if len(found) < 2:
            return None
        first = min(found.values())[0]
        cells = [found["t0"][1], found["tinc"][1]]
    start_s, step_s = map(_seconds, cells)
    if not (abs(start_s) < 1e12 and 0 < step_s < 1e12):
        return None
    del rows[0][first:], rows[1][first:]
    return TimeBase(start_s, step_s)


def _seconds(cell: str) -> float:
    quantity = parse_quantity(cell)
    seconds = quantity.to("s") if quantity and quantity.unit else parse_number(cell)
    return math.nan if seconds is None else seconds
