"""This module judges what a column holds from a sample of its cells."""

import math
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording.notes import listing, quote
from edgewatch.agent.recording.settings import option
from edgewatch.agent.recording.times import is_moment, parse_clock
from edgewatch.agent.values.numbers import is_state, parse_number
from edgewatch.agent.values.units import parse_quantity, split_quantity

MAX_SERIES = 4096

_JUDGED_CELLS = 100
"""About this many cells decide a column's type. More is surer, but slower on a wide file."""
_LONGEST_CELL = 400
"""A longer cell is text. The largest float has 309 digits."""


class ColumnType(Enum):
    """A cell, or most cells of a column, can be read as one of these."""

    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()
    """A date may have a time of day too."""
    CLOCK = auto()
    TEXT = auto()


READABLE = (ColumnType.NUMBER, ColumnType.DATE, ColumnType.CLOCK)


def type_of(cell: str) -> ColumnType:
    """A number may have a unit, or be a state such as `on`."""
    if len(cell) > _LONGEST_CELL:
        return ColumnType.TEXT
    if (number := parse_number(cell, ".")) is not None:
        return ColumnType.EMPTY if math.isnan(number) else ColumnType.NUMBER
    if not any(map(str.isdigit, cell)):
        return ColumnType.TEXT
    if not math.isnan(parse_clock(cell)):
        return ColumnType.CLOCK
    if is_moment(cell):
        return ColumnType.DATE
    return ColumnType.NUMBER if parse_quantity(cell, ".") else ColumnType.TEXT


def is_worded(cell: str) -> bool:
    """Tell whether a cell is a number only by its words, which in a header are a name: `Open`, `5V`."""
    return is_state(cell) or bool(split_quantity(cell[:_LONGEST_CELL])[1])


def type_of_name(cell: str) -> ColumnType:
    return ColumnType.TEXT if is_worded(cell) else type_of(cell)


def type_of_most(cells: Sequence[str], least_share: float) -> ColumnType:
    """Return the commonest readable type, if `least_share` of the filled cells are of it."""
    filled = [cell for cell in cells if cell]
    counts = Counter(map(type_of, filled[:: len(filled) // _JUDGED_CELLS + 1]))
    del counts[ColumnType.EMPTY]
    if not counts:
        return ColumnType.EMPTY
    column_type = max((ColumnType.DATE, ColumnType.CLOCK, ColumnType.NUMBER), key=counts.__getitem__)
    return column_type if counts[column_type] >= least_share * counts.total() else ColumnType.TEXT


@dataclass(frozen=True, eq=False)
class Column:
    """A column has a name and a sample of its cells, from the file's first lines."""

    position: int
    """Positions count from 0."""
    name: str
    is_named: bool
    """This is false if the file gave no name, and one was made up."""
    cells: Sequence[str]
    unit: str = ""
    """This is the unit that the header gives."""

    @cached_property
    def column_type(self) -> ColumnType:
        # A sensor that mostly prints errors is still a sensor.
        return type_of_most(self.cells, least_share=0.1)


def pick(columns: Sequence[Column], wanted: str, setting: str) -> list[Column]:
    """Find the columns that a setting names: by name in any case or by position, several with commas."""
    if found := _find_all(columns, wanted):
        return found
    known = listing(column.name for column in columns)
    raise InputError(f"has no column {quote(wanted)}; set {option(setting)} to one of {known}")


def has_column(columns: Sequence[Column], wanted: str) -> bool:
    return bool(_find_all(columns, wanted))


def _find_all(columns: Sequence[Column], wanted: str) -> list[Column]:
    for names in ([wanted], wanted.split(",")):
        found = [column for name in names if (column := _find(columns, name.strip()))]
        if len(found) == len(names):
            return found
    return []


def _find(columns: Sequence[Column], name: str) -> Column | None:
    exact = [column for column in columns if column.name == name]
    loose = [
        c for c in columns if _folded(name) in (_folded(c.name.removeprefix("tags.")), str(c.position + 1))
    ]
    return next(iter(exact + loose), None)


def _folded(name: str) -> str:
    """An accent may be part of its letter or follow it, as macOS writes it."""
    return unicodedata.normalize("NFC", name).casefold()
