"""Members' positions come from a TOML table of `name = [x, y]`, or a file with a name, x and y a line."""

import csv
import json
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording import ReadSettings
from edgewatch.agent.recording.decimals import find_decimal
from edgewatch.agent.recording.layout import find_delimiter, split
from edgewatch.agent.recording.notes import quote
from edgewatch.agent.recording.text import SAMPLE_LINES
from edgewatch.agent.values.numbers import is_state, parse_number
from edgewatch.config.files import read_text
from edgewatch.detectors.core.base import Positions

Row = tuple[int, list[str]]
"""A row is a line's number and its cells."""

_JUDGED_LINES = 50
_AXES = [
    re.compile(rf"(.*[\W_])?({words})([\W_].*)?", re.IGNORECASE)
    for words in ("x|lon|lng|long|longitude|easting", "y|lat|latitude|northing")
]
_NAME = re.compile(r".*(name|id|node|mote|member|sensor)", re.IGNORECASE)
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum(me)?|gesamt|average|mean):?", re.IGNORECASE)
"""A spreadsheet's last row may have such a name."""


def from_table(table: Mapping[Any, Any]) -> Positions:
    """Check a table of positions, and raise ValueError for an entry that is not two numbers."""
    for name, point in table.items():
        is_pair = isinstance(point, list | tuple) and len(point) == 2
        if not is_pair or not all(
            type(v) is not bool and isinstance(v, int | float) and abs(v) < 1e300 for v in point
        ):
            fix = "Put a name with dots in quotes" if isinstance(point, dict) else "Write it like [1.5, 2]"
            shown = quote(json.dumps(point, default=str))[1:-1]
            raise ValueError(f"{quote(str(name))} must be two numbers, not {shown}. {fix}")
    return {str(name): (float(x), float(y)) for name, (x, y) in table.items()}


def read_positions(path: Path) -> Positions:
    lines = list(enumerate(unicodedata.normalize("NFC", read_text(path)).split("\n"), 1))
    try:
        positions = _parse([(number, line) for number, line in lines if line.strip()])
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from error
    if not positions:
        raise InputError(f"{path}: holds no positions. Write a name, x and y on each line")
    return positions


def _parse(lines: list[tuple[int, str]]) -> Positions:
    texts = [line for _, line in lines[:SAMPLE_LINES] if not (line.startswith("#") or _is_number(line))]
    delimiter = find_delimiter(texts, ReadSettings(), [])
    entries = list(_entries([(number, split(line, delimiter)) for number, line in lines]))
    try:
        cells = ((number, cell) for number, entry in entries for cell in entry[1:])
        decimal = find_decimal(cells, likely="," if delimiter == ";" else None)
    except InputError:
        decimal = None  # The doubtful cell is refused below.
    positions: dict[str, tuple[float, float]] = {}
    for number, (name, *point) in entries:
        x, y = (parse_number(cell, decimal) for cell in point)
        if not name or x is None or y is None or math.isnan(x) != math.isnan(y):
            shown = quote(" ".join((name, *point)))
            raise ValueError(f"line {number}: {shown} is not a name, x and y. Write it like: 7 1.5 2")
        if "\ufffd" in name:
            raise ValueError(f"line {number}: the name is in a legacy code page. Save the file as UTF-8")
        if not math.isnan(x) and positions.setdefault(name, (x, y)) != (x, y):
            raise ValueError(f"line {number}: {quote(name)} already has another position. Remove one")
    return positions


def _is_number(cell: str) -> bool:
    number = parse_number(cell, ".")
    return number is not None and math.isfinite(number) and not is_state(cell)


def _entries(rows: list[Row]) -> Iterator[Row]:
    """Yield the name, x and y of each row below the header, without comments and empty rows."""
    rows = [(number, cells) for number, cells in rows if any(cells) and not cells[0].startswith("#")]
    headers = [(k, found) for k, (_, cells) in enumerate(rows[:_JUDGED_LINES]) if (found := _columns(cells))]
    at, columns = next(iter(headers), (-1, None))
    header = rows[at][1] if columns else []
    if not columns:  # Any lines of words at the top are a title, or a header that we do not know.
        at = next((k for k, (_, cells) in enumerate(rows) if any(map(_is_number, cells[1:]))), len(rows)) - 1
    for number, cells in rows[at + 1 :]:
        if cells == header or any(map(_SUMMARY.fullmatch, cells)):
            continue
        width = max(len(header), 3)
        if any(cells[width:]):
            advice = 'Quote a name that has spaces, or add a header that names "x" and "y"'
            raise ValueError(f"line {number}: has more than {width} cells. {advice}")
        padded = cells + [""] * width
        if not any(padded[1:]) and len(cells) < 3:
            raise ValueError(
                f"line {number}: {quote(cells[0])} is not a name, x and y. Write it like: 7 1.5 2"
            )
        yield number, [padded[column] for column in columns or range(3)]


def _columns(cells: list[str]) -> tuple[int, int, int] | None:
    """Return the columns in which a header puts the name, x and y, or None if these cells are no header."""
    x, y = (next((k for k, cell in enumerate(cells) if axis.fullmatch(cell[:100])), None) for axis in _AXES)
    others = sorted((k for k in range(len(cells)) if k not in (x, y)), key=lambda k: not cells[k])
    if x is None or y is None or x == y or not others or any(map(_is_number, cells)):
        return None
    return next((k for k in others if _NAME.fullmatch(cells[k][:100])), others[0]), x, y
