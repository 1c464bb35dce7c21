"""This module tells the columns that measure from those that say whose row it is, or only number the rows."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from edgewatch.agent.recording.columns import Column, ColumnType
from edgewatch.agent.recording.streams import KeyRole
from edgewatch.agent.values.keys import id_keys

VALUE_NAMES = ("value", "_value", "state", "fields.value")
"""In long form, a column with such a name holds the samples of every series."""
METRICS = ("_field", "entity_id", "__name__")
"""Beside it, a column with such a name says which series a row is of."""

_VARIABLES = ("metric", "field", "series", "name", "parameter", "variable", "quantity", "key", "type")
_PAIR_LISTS = ("tags", "labels")
_ROW_NUMBER = re.compile(r"#|no\.|nr\.?|row|index|idx|record|rec ?no|(entry|row|record)?[ _]?id|unnamed: 0")
_MAY_BE_ID = re.compile(r"(.{0,60}[ _.-])?(id|sensor|probe|channel|ch)|.{1,60}(?-i:Id|ID)", re.IGNORECASE)
_MAY_BE_ID_AT_ONE_TIME = re.compile(r"cpu|core|gpu|port|phase|unit|zone|room|index|n[or]?", re.IGNORECASE)
_FEW_ROWS = 20
"""In fewer rows than this, an id may not have come round again."""


class Role(NamedTuple):
    """A column may be a key and a field at once. It then stays a series unless it tells series apart."""

    key: KeyRole | None = None
    is_field: bool = False


class Roles:
    """This judges each column of a table by its name, its cells and its neighbours."""

    def __init__(self, columns: Sequence[Column], stamps: Sequence[str], is_radio: bool) -> None:
        """`stamps` are the rows' times as written, and `is_radio` is for the records of rtl_433."""
        self._names = set(map(plain_name, columns))
        self._is_radio = is_radio
        self._is_timed = bool(stamps)
        self._rows_a_time = len(stamps) / max(len(set(stamps)), 1)
        self._is_long = not self._names.isdisjoint(VALUE_NAMES)
        self._is_flux = {"result", "table"} <= self._names

    def of(self, column: Column) -> Role:
        name = column.name.lower()
        is_text = column.column_type is ColumnType.TEXT
        if column.column_type in (ColumnType.DATE, ColumnType.CLOCK):
            return Role()
        if role := self._by_convention(column):
            return role
        # A `name` that comes first is that of a table, as InfluxDB prints it.
        if self._is_long and is_text and name in _VARIABLES and (name != "name" or column.position):
            return Role(KeyRole.VARIABLE)
        cells = [cell for cell in column.cells if cell]
        numerals = [cell for cell in cells if not cell[0].isalpha()]  # A stray line may have left a word.
        is_whole = not is_text and all(cell.removeprefix("-").isdecimal() for cell in numerals)
        # Where each row has an id of its own, only one time for very many rows shows that they are devices.
        repeats = len(set(cells)) < len(cells) * 0.9 or self._rows_a_time > 100
        if is_whole and self._is_timed and not repeats and _ROW_NUMBER.fullmatch(name) and _counts(numerals):
            return Role()
        is_always_id = bool(id_keys({column.name: "1", "": ""}))
        # A `tag` or a `location` that most rows lack is a remark.
        is_full = len(cells) > 0.9 * len(column.cells)
        is_id = is_always_id or (is_text and is_full and bool(id_keys({column.name: "x", "": ""})))
        if is_id and cells and "channel" not in name and not any(map(_is_fraction, cells)):
            names_device = name not in ("id", "uid", "uuid", "name") and (is_text or name.endswith("id"))
            is_early = len(cells) < (_FEW_ROWS if self._rows_a_time > 1 else _FEW_ROWS / 4)
            if repeats or (self._is_timed and (names_device or is_early)):
                return Role(KeyRole.TAG)
        if is_text:
            return Role(KeyRole.POSSIBLE if repeats or len(cells) < _FEW_ROWS else None)
        may_be_id = is_id or bool(_MAY_BE_ID.fullmatch(column.name))
        may_be_id |= self._rows_a_time > 1.5 and bool(_MAY_BE_ID_AT_ONE_TIME.fullmatch(name))
        return Role(KeyRole.POSSIBLE if may_be_id and is_whole and repeats else None, is_field=True)

    def _by_convention(self, column: Column) -> Role | None:
        """Some names have a fixed meaning, at least beside certain others."""
        name = plain_name(column)
        is_number = column.column_type is ColumnType.NUMBER
        if self._is_radio and name in ("model", "id", "channel"):
            return Role(KeyRole.TAG, is_number) if name == "channel" else Role(KeyRole.GIVEN)
        if self._is_long and name.removeprefix("tags.") in METRICS:
            return Role(KeyRole.METRIC)
        if name in VALUE_NAMES and not self._names.isdisjoint(METRICS):
            return Role(is_field=True)  # The first series may be one of words.
        if name.startswith("tags.") or (is_pair_list(column.name) and not is_number):
            return Role(KeyRole.TAG)
        if self._is_flux and name == "table":
            return Role(KeyRole.POSSIBLE)
        if self._is_flux and (name == "result" or ("_value" in self._names and name != "_value")):
            return Role(KeyRole.TAG)
        if column.name == "CPU" and any(other.startswith("%") for other in self._names):
            return Role(KeyRole.TAG)
        return Role() if name == "interval" and {"hostname", "timestamp"} <= self._names else None


def plain_name(column: Column) -> str:
    """Return `entity_id` for `Entity ID`."""
    return column.name.lower().replace(" ", "_")


def is_pair_list(name: str) -> bool:
    """Tell whether a column's cells are lists of tags, like `host=pi,room=cellar`."""
    return name.lower() in _PAIR_LISTS


def split_pairs(cell: str) -> list[tuple[str, str]]:
    """Cut a list of tags at the commas that have no backslash before them."""
    parts = (re.sub(r"\\(.)", r"\1", part).partition("=") for part in re.split(r"(?<!\\),", cell))
    return [(key.strip(), value.strip()) if equals else ("", key) for key, equals, value in parts if key]


def _is_fraction(cell: str) -> bool:
    return bool(re.fullmatch(r"-?\d++[.,]\d++", cell))


def _counts(cells: Sequence[str]) -> bool:
    """Tell whether nearly all of some whole numbers step the same way."""
    steps = [(len(b), b) > (len(a), a) for a, b in pairwise(cells)]
    return bool(cells) and not 0.1 * len(steps) < sum(steps) < 0.9 * len(steps)
