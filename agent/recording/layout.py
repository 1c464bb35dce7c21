"""This module judges a table's delimiter, header and columns from its first lines."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, pairwise

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording.columns import (
    MAX_SERIES,
    READABLE,
    Column,
    ColumnType,
    is_worded,
    type_of,
    type_of_most,
    type_of_name,
)
from edgewatch.agent.recording.headers import (
    ANNOTATION,
    Header,
    Row,
    as_header,
    first_table_end,
    is_unit,
    is_units_row,
    take_time_base,
    unit_in_name,
    unit_of,
)
from edgewatch.agent.recording.notes import counted, quote
from edgewatch.agent.recording.settings import DELIMITER_NAMES, DateOrder, ReadSettings, option
from edgewatch.agent.recording.text import Line
from edgewatch.agent.recording.times import needs_date_order, parse_moment
from edgewatch.agent.recording.timing import TIME_NAME, TimeBase
from edgewatch.agent.values.names import distinct
from edgewatch.agent.values.numbers import is_state

DELIMITERS = "\t;|, "
"""The first wins a tie."""

_ONE_COLUMN = ";"  # A file of one column may be given any delimiter that its lines lack.
_DECLARED_DELIMITER = re.compile(r'"?sep=([^"\w])"?', re.IGNORECASE)
_MOST_LINES_UNDER_HEADER = 3
_TITLE_ORDERS: dict[bool, list[DateOrder]] = {True: ["mdy", "dmy"], False: ["dmy", "mdy"]}
"""These are the likely orders of a date, by whether it has slashes."""
_COMMA_NUMBER = re.compile(r"\s*+[-+]?\d++(,\d++)?\s*+")


@dataclass(frozen=True)
class TableLayout:
    """A layout is what the first lines of a table show about all of it."""

    delimiter: str
    first_line: int
    """The data may start at the line with this number."""
    columns: Sequence[Column]
    line_numbers: Sequence[int]
    """The columns' sample cells come from these lines."""
    header: Header | None = None
    time_base: TimeBase | None = None


def split(line: str, delimiter: str, width: int = 0) -> Row:
    """Cut a line into trimmed cells. A run of spaces is one delimiter, unless `width` shows empty cells."""
    if '"' in line:
        line = line.strip().replace("\t", " ") if delimiter == " " else line
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    if delimiter == " " and not (len(cells := line.split()) < width == line.count(" ") + 1):
        return cells
    return [cell.strip() for cell in line.split(delimiter)]


def find_layout(sample: Sequence[Line], settings: ReadSettings, remarks: list[str]) -> TableLayout:
    """Work out the layout, and add to `remarks` any guess that the user should know of."""
    first_line = 1
    declared = _DECLARED_DELIMITER.match(sample[0][1])
    if declared:  # This is a hint for Excel, which some programs write with no line end.
        number, rest = sample[0][0], sample[0][1][declared.end() :]
        first_line = number + 1
        sample = [(number, rest), *sample[1:]] if rest.strip(declared[1]) else sample[1:]
    sample = [line for line in sample if not ANNOTATION.match(line[1])] or [(1, "")]
    # Judging very many cells would take long. Half of a line's commas may be decimal marks.
    widths = [max(map(line.count, DELIMITERS[:-1])) // 2 for _, line in sample]
    _require_few_columns(min(widths[len(widths) // 2 :]))
    sample = [line for line, width in zip(sample, widths, strict=True) if width <= MAX_SERIES]
    lines = [line for _, line in sample]
    delimiter = settings.delimiter or (declared[1] if declared else find_delimiter(lines, settings, remarks))
    delimiter = DELIMITER_NAMES.get(delimiter, delimiter)
    rows = [split(line, delimiter) for line in lines]
    del rows[first_table_end(rows, delimiter == " ") :]
    if time_base := take_time_base(rows):
        lines[:2] = map(delimiter.join, rows[:2])
    filled = [row for row in rows if any(type_of(cell) in READABLE for cell in row)]
    if not filled:
        raise InputError(
            f"has no rows of numbers; line {sample[-1][0]} is {quote(lines[-1])}. "
            f"If that is data, set {option('delimiter')}"
        )
    body = filled[len(filled) // 2 :]  # The second half is clear of any preamble.
    _require_few_columns(max(map(len, body)))
    body_columns = _transpose(body, max(map(len, body)))
    column_types = [type_of_most(cells, least_share=0.5) for cells in body_columns]
    fitting = (index for index, row in enumerate(rows) if _fits(row, column_types, body_columns))
    start = next(fitting, rows.index(body[0]))
    at, names = _find_header(lines[:start], delimiter, body, column_types)
    header = as_header(split(lines[at], delimiter)) if names else None
    if header and header.is_stamped:
        time_base = _date_in_title(lines[:at], settings, remarks)
    elif at > 0:
        remarks.append(f"{counted(at, 'line')} above the header left out; the first is {quote(lines[0])}")
    units: Row = []
    if names and at + 1 < start and is_units_row(rows[at + 1]):
        units = rows[at + 1]
        remarks.append(f"line {sample[at + 1][0]} is taken for units: {quote(lines[at + 1])}")
        # A logger may go on to say how each value was taken.
        is_more = start - at <= _MOST_LINES_UNDER_HEADER and rows[start - 1] not in filled[:1]
        at = start - 1 if is_more else at + 1
    width = max(len(names), _usual_width(body) if names else _full_width(body))
    return TableLayout(
        delimiter,
        sample[at][0] + 1 if at >= 0 else first_line,
        _columns(names, units, lines[start : len(rows)], delimiter, width),
        [number for number, _ in sample[start : len(rows)]],
        header or (Header(names, is_stamped=False) if names else None),
        time_base,
    )


def layout_under(header: Header, sample: Sequence[Line], first: TableLayout) -> TableLayout:
    """Return the layout of a later table, which is written like the file's first."""
    rows = [split(line, first.delimiter) for _, line in sample]
    units = rows[0] if is_units_row(rows[0]) else []
    is_filled = [any(type_of(cell) in READABLE for cell in row) for row in rows]
    body, sample = list(compress(rows, is_filled)) or rows, list(compress(sample, is_filled)) or sample
    column_types = [type_of_most(cells, least_share=0.5) for cells in _transpose(body, _usual_width(body))]
    names = _with_clock(header.names[: _width(header.names)], first.delimiter, body, column_types)
    columns = _columns(
        names, units, [line for _, line in sample], first.delimiter, max(len(names), _usual_width(body))
    )
    return TableLayout(
        first.delimiter, sample[0][0], columns, [n for n, _ in sample], header, first.time_base
    )


def _columns(names: Row, units: Row, lines: Sequence[str], delimiter: str, width: int) -> list[Column]:
    _require_few_columns(width)
    names, units = names + [""] * width, units + [""] * width
    unique = distinct(name or f"column{position}" for position, name in enumerate(names[:width], 1))
    cells = _transpose([split(line, delimiter, width) for line in lines], width)
    return [
        Column(i, unique[i], bool(names[i]), cells[i], unit_of(units[i]) or unit_in_name(names[i]))
        for i in range(width)
    ]


def _require_few_columns(count: int) -> None:
    if count > MAX_SERIES:
        raise InputError(f"has more than {MAX_SERIES} columns; split the file")


def _date_in_title(lines: Sequence[str], settings: ReadSettings, remarks: list[str]) -> TimeBase | None:
    """Find the day of a report whose rows have only times of day."""
    for word in (word for line in lines for word in line.split()):
        for order in [settings.date_order] if settings.date_order else _TITLE_ORDERS["/" in word]:
            if not math.isnan(midnight := parse_moment(word, order)):
                if not settings.date_order and needs_date_order(word):
                    remarks.append(f"{quote(word)} is read as {order}; if not, set {option('date_order')}")
                return TimeBase(midnight)
    return None


def find_delimiter(lines: Sequence[str], settings: ReadSettings, remarks: list[str]) -> str:
    """Choose the delimiter that leaves the most text in cells that are numbers or times."""
    numeric = [line for line in lines if _COMMA_NUMBER.fullmatch(line)]
    if any("," in line for line in numeric) and len(numeric) >= 0.8 * (len(lines) - 1):
        # Lines like 21,5 are two whole numbers or one with a decimal comma.
        if settings.decimal:
            return _ONE_COLUMN if settings.decimal == "," else ","
        above = lines[: lines.index(numeric[0])]
        if above and "," in above[-1]:
            return ","
        if above:
            is_one = not any("," in line for line in above)
        else:
            is_one = sum("," in line for line in numeric) < 0.7 * len(numeric)
        reading = "one number" if is_one else "two columns"
        example = quote(next(line for line in numeric if "," in line))
        remarks.append(f"{example} is read as {reading}; if it is not, set {option('decimal')}")
        return _ONE_COLUMN if is_one else ","
    judged = lines[len(lines) // 2 :: len(lines) // 100 + 1]
    scores = {mark: sum(_readable_length(line, mark) for line in judged) for mark in DELIMITERS}
    scores[" "] = scores[" "] * 3 // 4  # Spaces also cut at tabs, and find numbers inside text.
    best = max(scores, key=scores.__getitem__)
    undivided = [line for line in judged if "," not in line and "\t" not in line]
    alone = sum(len(line.strip()) + 1 for line in undivided if type_of(line) is ColumnType.NUMBER)
    return best if scores[best] > alone else _ONE_COLUMN


def _readable_length(line: str, delimiter: str) -> int:
    cells = split(line, delimiter)
    if delimiter == " ":  # In "2024-01-31 12:00:00,5" the comma is a delimiter, not a decimal mark.
        cells = [cell for cell in cells if not (":" in cell and "," in cell) and not is_state(cell)]
    return sum(len(cell) + 1 for cell in cells if type_of(cell) in READABLE) if len(cells) > 1 else 0


def _fits(row: Row, column_types: Sequence[ColumnType], body_columns: Sequence[Row]) -> bool:
    """Tell whether a row is plainly data: it has values, and only of their columns' types."""
    has_values = False
    for cell, column_type, cells in zip(row, column_types, body_columns, strict=False):
        if column_type in READABLE and (found := type_of(cell)) is not ColumnType.EMPTY:
            if found is not column_type or (is_worded(cell) and not any(map(is_worded, cells))):
                return False
            has_values = True
    return has_values


def _find_header(
    lines: Sequence[str], delimiter: str, body: Sequence[Row], column_types: Sequence[ColumnType]
) -> tuple[int, Row]:
    """Return the index and names of the line that best names the columns, or -1 and no names.

    It competes with titles, an instrument's settings, and rows of units or of group names.
    """
    width = _usual_width(body)
    widest = max(map(len, body))
    candidates: list[tuple[bool, int, bool, int, Row]] = []
    is_after_setting = False
    for index, line in enumerate(lines):
        names = _align(line.lstrip("#"), delimiter, body, column_types)
        if (header := as_header(names)) and header.is_stamped and len(names) == width:
            return index, header.names
        is_too_wide = delimiter == " " and _width(names) > widest
        found = list(map(type_of_name, names))
        if is_after_setting and names and unit_of(names[0]) == "s":
            candidates.clear()  # An instrument's settings end here, and its units are the only header.
        is_after_setting = ColumnType.NUMBER in found
        if len(names) < width or is_too_wide or ColumnType.DATE in found or ColumnType.CLOCK in found:
            continue
        over_values = Counter(a for a, b in zip(found, column_types, strict=False) if b in READABLE)
        has_time = any(map(TIME_NAME.fullmatch, names))
        words = {
            name for name, column_type in zip(names, found, strict=True) if column_type is ColumnType.TEXT
        }
        is_title = _width(names) < width and 2 * len(words) <= width
        if has_time or (over_values[ColumnType.TEXT] > over_values[ColumnType.NUMBER] and not is_title):
            is_units = all(map(is_unit, names))
            candidates.append((not is_units, min(len(words), width), has_time, index, names[: _width(names)]))
    return max(candidates)[-2:] if candidates else (-1, [])


def _align(line: str, delimiter: str, body: Sequence[Row], column_types: Sequence[ColumnType]) -> Row:
    """Cut a header into names that stand over their columns."""
    names = split(line, delimiter)
    width = _usual_width(body)
    if delimiter == " " and len(names) > width:  # These are aligned columns, whose names have spaces in them.
        names = re.split(r"\s{2,}", line.strip()) if "  " in line.strip() else names
    names = _with_clock(names, delimiter, body, column_types)
    # R leaves its column of row names without a header.
    if len(names) == width - 1 and line.startswith('"') and len({row[0] for row in body if row}) == len(body):
        return ["", *names]
    return names


def _with_clock(names: Row, delimiter: str, body: Sequence[Row], column_types: Sequence[ColumnType]) -> Row:
    """Where spaces are the delimiter, a date and a time may share one name."""
    is_shared = delimiter == " " and (ColumnType.DATE, ColumnType.CLOCK) in pairwise(column_types)
    if not is_shared or len(names) != _usual_width(body) - 1:
        return names
    at = column_types.index(ColumnType.CLOCK)
    return [*names[:at], "", *names[at:]]


def _width(row: Row) -> int:
    """Count a row's cells, without empty ones at its end."""
    return next((index + 1 for index in reversed(range(len(row))) if row[index]), 0)


def _usual_width(rows: Sequence[Row]) -> int:
    return Counter(map(_width, rows)).most_common(1)[0][0]


def _full_width(rows: Sequence[Row]) -> int:
    """Return the width of a complete row: the greatest that is too common to be two rows run together."""
    widths = sorted(map(_width, rows))
    usual = _usual_width(rows)
    return max(width for width in widths if width < 2 * usual - 1 or width <= widths[len(widths) * 9 // 10])


def _transpose(rows: Sequence[Row], width: int) -> list[Row]:
    return [[row[index] if index < len(row) else "" for row in rows] for index in range(width)]
