"""This module judges what a column holds from a sample of its cells."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording.notes import listing, quote
from edgewatch.agent.recording.settings import option
from edgewatch.agent.recording.times import is_moment, parse_clock
from edgewatch.agent.values.numbers import parse_number

MAX_SERIES = 4096

_JUDGED_CELLS = 100
"""About this many cells decide a column's type. More is surer, but slower on a wide file."""
_ID_NAME = re.compile(r"(.*[ _.-])?id|device|sensor|node|mote|host|topic|station", re.IGNORECASE)


class ColumnType(Enum):
    """A cell, or most cells of a column, can be read as one of these."""

    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()
    """A date may have a time of day too."""
    CLOCK = auto()
    TEXT = auto()


def type_of(cell: str) -> ColumnType:
    if (number := parse_number(cell, ".")) is not None:
        return ColumnType.EMPTY if math.isnan(number) else ColumnType.NUMBER
    if not math.isnan(parse_clock(cell)):
        return ColumnType.CLOCK
    return ColumnType.DATE if is_moment(cell) else ColumnType.TEXT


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

    @cached_property
    def column_type(self) -> ColumnType:
        # A sensor that mostly prints errors is still a sensor.
        return type_of_most(self.cells, least_share=0.1)


def pick(columns: Sequence[Column], wanted: str, setting: str) -> list[Column]:
    """Find the columns that a setting names: by name in any case or by position, several with commas."""
    for names in ([wanted], wanted.split(",")):
        found = [column for name in names if (column := _find(columns, name.strip()))]
        if len(found) == len(names):
            return found
    known = listing(column.name for column in columns)
    raise InputError(f"has no column {quote(wanted)}; set {option(setting)} to one of {known}")


def _find(columns: Sequence[Column], name: str) -> Column | None:
    exact = [column for column in columns if column.name == name]
    loose = [c for c in columns if name.casefold() in (c.name.casefold(), str(c.position + 1))]
    return next(iter(exact + loose), None)


def long_form_hint(columns: Sequence[Column]) -> list[str]:
    """Warn if the rows seem to come from several devices, whose samples would be mixed up."""
    for column in columns:
        if _ID_NAME.fullmatch(column.name):
            ids = set(column.cells)
            named_as_id = column.name.lower().endswith("id")
            if len(ids) <= len(column.cells) / 2 and (named_as_id or column.column_type is ColumnType.TEXT):
                return [f"if {quote(column.name)} tells devices apart, set {option('id_column')} to it"]
    return []
