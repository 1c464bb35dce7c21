"""This module judges a table's delimiter, header and columns from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording.columns import MAX_SERIES, Column, ColumnType, type_of, type_of_most
from edgewatch.agent.recording.notes import counted, quote
from edgewatch.agent.recording.settings import DELIMITER_NAMES, ReadSettings, option
from edgewatch.agent.recording.text import Line
from edgewatch.agent.recording.timing import TIME_NAME
from edgewatch.agent.values.names import distinct
from edgewatch.agent.values.numbers import is_state

Row = list[str]

_DELIMITERS = "\t;|, "  # The first wins a tie.
_ONE_COLUMN = ";"  # A file of one column may be given any delimiter that its lines lack.
_READABLE = (ColumnType.NUMBER, ColumnType.DATE, ColumnType.CLOCK)
_COMMA_NUMBER = re.compile(r"\s*[-+]?\d+(,\d+)?\s*")
_UNIT = re.compile(
    r"|-|[(\[].*[)\]]|\D*[°%]\D*|(?!n/a)[a-z]+[23²³]?/[a-z]+[23²³]?|units?|"
    r"deg ?[CF]?|sec(ond)?s?|volts?|amps?|ppm|rpm|lux|[kmuµh]?(?-i:s|V|A|W|Wh|g|m|Pa|bar|Hz|C|K)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class TableLayout:
    """A layout is what the first lines of a table show about all of it."""

    delimiter: str
    first_line: int
    """The data may start at the line with this number."""
    columns: Sequence[Column]
    line_numbers: Sequence[int]
    """The columns' sample cells come from these lines."""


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
    lines = [line for _, line in sample]
    delimiter = settings.delimiter or _find_delimiter(lines, settings, remarks)
    delimiter = DELIMITER_NAMES.get(delimiter, delimiter)
    rows = [split(line, delimiter) for line in lines]
    filled = [row for row in rows if any(type_of(cell) in _READABLE for cell in row)]
    if not filled:
        raise InputError(
            f"has no rows of numbers; line {sample[-1][0]} is {quote(lines[-1])}. "
            f"If that is data, set {option('delimiter')}"
        )
    body = filled[len(filled) // 2 :]  # The second half is clear of any preamble.
    if max(map(len, body)) > MAX_SERIES:
        raise InputError(f"has more than {MAX_SERIES} columns; split the file")
    column_types = [type_of_most(cells, least_share=0.5) for cells in _transpose(body, max(map(len, body)))]
    start = next((index for index, row in enumerate(rows) if _fits(row, column_types)), rows.index(body[0]))
    at, names = _find_header(lines[:start], delimiter, body, column_types)
    if at > 0:
        remarks.append(f"{counted(at, 'line')} above the header left out; the first is {quote(lines[0])}")
    if names and at + 1 < start and any(rows[at + 1]) and all(map(_UNIT.fullmatch, rows[at + 1])):
        at += 1
        remarks.append(f"line {sample[at][0]} is taken for units and left out: {quote(lines[at])}")
    width = max(len(names), _usual_width(body) if names else _full_width(body))
    if width > MAX_SERIES:
        raise InputError(f"has more than {MAX_SERIES} columns; split the file")
    names += [""] * (width - len(names))
    unique = distinct(name or f"column{position}" for position, name in enumerate(names, 1))
    cells = _transpose([split(line, delimiter, width) for line in lines[start:]], width)
    columns = [Column(i, unique[i], bool(names[i]), cells[i]) for i in range(width)]
    return TableLayout(
        delimiter, sample[at][0] + 1 if at >= 0 else 1, columns, [n for n, _ in sample[start:]]
    )


def _find_delimiter(lines: Sequence[str], settings: ReadSettings, remarks: list[str]) -> str:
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
    scores = {mark: sum(_readable_length(line, mark) for line in judged) for mark in _DELIMITERS}
    scores[" "] = scores[" "] * 3 // 4  # Spaces also cut at tabs, and find numbers inside text.
    best = max(scores, key=scores.__getitem__)
    undivided = [line for line in judged if "," not in line and "\t" not in line]
    alone = sum(len(line.strip()) + 1 for line in undivided if type_of(line) is ColumnType.NUMBER)
    return best if scores[best] > alone else _ONE_COLUMN


def _readable_length(line: str, delimiter: str) -> int:
    cells = split(line, delimiter)
    if delimiter == " ":  # In "2024-01-31 12:00:00,5" the comma is a delimiter, not a decimal mark.
        cells = [cell for cell in cells if not (":" in cell and "," in cell)]
    return sum(len(cell) + 1 for cell in cells if type_of(cell) in _READABLE) if len(cells) > 1 else 0


def _fits(row: Row, column_types: Sequence[ColumnType]) -> bool:
    """Tell whether a row is plainly data: it has values, and only of their columns' types."""
    pairs = [
        (type_of(cell), column_type)
        for cell, column_type in zip(row, column_types, strict=False)
        if column_type in _READABLE
    ]
    filled = [found is expected for found, expected in pairs if found is not ColumnType.EMPTY]
    return bool(filled) and all(filled)


def _find_header(
    lines: Sequence[str], delimiter: str, body: Sequence[Row], column_types: Sequence[ColumnType]
) -> tuple[int, Row]:
    """Return the index and names of the line that best names the columns, or -1 and no names.

    It competes with titles, an instrument's settings, and rows of units or of group names.
    """
    width = _usual_width(body)
    widest = max(map(len, body))
    candidates = []
    for index, line in enumerate(lines):
        names = _align(line.lstrip("#"), delimiter, body, column_types)
        is_too_wide = delimiter == " " and _width(names) > widest
        found = [ColumnType.TEXT if is_state(name) else type_of(name) for name in names]
        if len(names) < width or is_too_wide or ColumnType.DATE in found or ColumnType.CLOCK in found:
            continue
        over_values = Counter(a for a, b in zip(found, column_types, strict=False) if b in _READABLE)
        has_time = any(map(TIME_NAME.fullmatch, names))
        words = {
            name for name, column_type in zip(names, found, strict=True) if column_type is ColumnType.TEXT
        }
        is_title = _width(names) < width and 2 * len(words) <= width
        if has_time or (over_values[ColumnType.TEXT] > over_values[ColumnType.NUMBER] and not is_title):
            is_units = all(map(_UNIT.fullmatch, names))
            candidates.append((not is_units, min(len(words), width), has_time, index, names[: _width(names)]))
    return max(candidates)[-2:] if candidates else (-1, [])


def _align(line: str, delimiter: str, body: Sequence[Row], column_types: Sequence[ColumnType]) -> Row:
    """Cut a header into names that stand over their columns."""
    names = split(line, delimiter)
    width = _usual_width(body)
    if delimiter == " " and len(names) > width:  # These are aligned columns, whose names have spaces in them.
        names = re.split(r"\s{2,}", line.strip()) if "  " in line.strip() else names
    if len(names) != width - 1:
        return names
    # A date and a time share one name.
    if delimiter == " " and (ColumnType.DATE, ColumnType.CLOCK) in pairwise(column_types):
        names.insert(column_types.index(ColumnType.CLOCK), "")
    # R leaves its column of row names without a header.
    elif len({row[0] for row in body if row}) == len(body) and line.startswith('"'):
        names.insert(0, "")
    return names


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
