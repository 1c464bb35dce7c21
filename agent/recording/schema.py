"""A schema turns columns of cells into rows of samples, whether they come from a table or from records."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from edgewatch.agent.recording.columns import Column, ColumnType, has_column, pick
from edgewatch.agent.recording.notes import Flaw, Tally
from edgewatch.agent.recording.roles import Role, Roles, is_pair_list, split_pairs
from edgewatch.agent.recording.settings import ReadSettings
from edgewatch.agent.recording.streams import (
    NAMING,
    UNREADABLE,
    KeyRole,
    RowBatch,
    Streams,
    Tag,
    Tags,
    sure_tags,
)
from edgewatch.agent.recording.text import Line
from edgewatch.agent.recording.timing import Timing
from edgewatch.agent.values.numbers import DecimalMark, Text, parse_number
from edgewatch.agent.values.units import Quantity, base_unit, common_unit, known_unit, parse_quantity

Cells = Mapping[str, Sequence[str]]
"""These are the cells of some rows, column by column."""

_UNIT_COLUMN = re.compile(r"units?|uom|(attributes\.)?unit_of_measurement", re.IGNORECASE)
_MOST_POSSIBLE_KEYS = 16
"""The first columns that may be keys are tried. More finds a key further right, but reads more slowly."""


class Schema:
    """A schema knows which columns hold the time, the keys and the samples."""

    def __init__(
        self,
        columns: Sequence[Column],
        timing: Timing,
        settings: ReadSettings,
        decimal: DecimalMark | None,
        is_table: bool,
    ) -> None:
        self.timing = timing
        self.decimal = decimal
        self._settings = settings
        self._is_table = is_table
        self._scales: dict[tuple[Tags, str, str], str] = {}
        self._units = {column.name: column.unit for column in columns if column.unit}
        self._possible_keys = 0
        stamps = list(map(" ".join, zip(*(column.cells for column in timing.columns), strict=True)))
        is_radio = not is_table and any(
            c.name == "model" and c.column_type is ColumnType.TEXT for c in columns
        )
        self._judge = Roles(columns, stamps, is_radio)
        given = pick(columns, settings.id_column or "", "id_column") if settings.has_ids else []
        self._given = ["model", "id"] if is_radio and not settings.id_column else [c.name for c in given]
        is_long = bool(settings.columns) and any(self._judge.of(c).key in NAMING for c in columns)
        self.names_series = is_long and not all(has_column(columns, name) for name in settings.columns)
        """This is true if `columns` names series of a table in long form, which the survey picks."""
        names = () if self.names_series else settings.columns
        wanted = [column.name for name in names for column in pick(columns, name, "columns")]
        self._wanted = dict.fromkeys(wanted)
        self._numbers = {c.name for c in columns if c.column_type is ColumnType.NUMBER} | set(wanted)
        self._roles = {column.name: Role(KeyRole.GIVEN) for column in given}
        self._roles |= {column.name: Role() for column in timing.columns if column not in given}
        self._times = {column.name for column in timing.columns}
        for column in columns:
            if column.name not in self._roles:
                self._roles[column.name] = self._role_of(column)
        self.fields = self._fields_among([column.name for column in columns])
        self.has_keys = any(role.key for role in self._roles.values())

    def holds_numbers(self, name: str) -> bool:
        return name in self._numbers

    def left_out(self) -> list[str]:
        """Return the columns that give no series, unless the user chose those that do."""
        return [
            name
            for name, role in self._roles.items()
            if not (self._wanted or role.is_field or name in self._times or role.key is KeyRole.GIVEN)
        ]

    def stream(self, tags: Tags, fields: tuple[str, ...], streams: Streams) -> int:
        number = streams.number(tags, fields)
        for field in filter(self._units.__contains__, fields):
            streams.units.setdefault((number, field), self._units[field])
        return number

    def read(
        self, lines: Sequence[Line], cells: Cells, streams: Streams, tally: Tally, caption: Tags = ()
    ) -> RowBatch:
        """Read rows that all have the same columns. The tags of a caption apply to each of them."""
        for position, name in enumerate(cells):
            if name not in self._roles:  # This is a record's field that the first lines lacked.
                role = self._role_of(Column(position, name, True, cells[name]))
                is_key = role.key not in (None, KeyRole.POSSIBLE)
                self._roles[name] = role if is_key else Role(is_field=not self._wanted)
        times = self._read_times(cells, len(lines))
        is_row = np.isfinite(times)
        if self._is_table and self._given:
            ids = zip(*(cells[name] for name in self._given), strict=True)
            is_row &= np.array([any(map(str.strip, each)) for each in ids], np.bool_)
        if not is_row.all():
            lines, times = _skip_others(lines, is_row, tally), times[is_row]
            cells = {name: list(compress(column, is_row.tolist())) for name, column in cells.items()}
        fields = self._fields_among(list(cells))
        numbers = self._read_streams(cells, len(lines), fields, streams, caption)
        if len(fields) == 1 and (units := next(filter(_UNIT_COLUMN.fullmatch, cells), None)):
            cells = {fields[0]: list(map(_with_unit, cells[fields[0]], cells[units]))}
        values = np.empty((len(lines), len(fields)))
        for position, field in enumerate(fields):
            values[:, position] = self._read_numbers(field, cells[field], numbers, streams)
        if (is_word := values == UNREADABLE).any():
            # Only a time shows that a line of words is a row at all.
            is_row = ~is_word.any(axis=1) | np.isfinite(values).any(axis=1)
            is_row |= bool(self.timing.columns) or not self._is_table
            for position, field in enumerate(fields):
                self._count_words(field, lines, cells[field], is_word[:, position] & is_row, tally)
            lines = _skip_others(lines, is_row, tally)
            times, numbers, values = times[is_row], numbers[is_row], values[is_row]
        return RowBatch(lines, times, numbers, values.ravel())

    def _role_of(self, column: Column) -> Role:
        key, is_field = self._judge.of(column)
        if column.unit == "s" and any(column.cells == time.cells for time in self.timing.columns):
            is_field = False  # An oscilloscope may repeat the time beside each channel.
        if self._settings.id_column:
            is_number = column.column_type is ColumnType.NUMBER
            key, is_field = None, is_field or (is_number and key is not None)
        if self._wanted:
            is_field = column.name in self._wanted
            key = None if is_field else key
        self._possible_keys += key is KeyRole.POSSIBLE
        is_surplus = key is KeyRole.POSSIBLE and self._possible_keys > _MOST_POSSIBLE_KEYS
        return Role(None if is_surplus else key, is_field)

    def _fields_among(self, names: Sequence[str]) -> tuple[str, ...]:
        ordered = self._wanted if self._wanted and self._is_table else names
        return tuple(name for name in ordered if self._roles[name].is_field)

    def _read_times(self, cells: Cells, rows: int) -> NDArray[np.float64]:
        parts = [map(str.strip, cells.get(column.name, [""] * rows)) for column in self.timing.columns]
        if not parts:
            return np.zeros(rows)
        stamps = parts[0] if len(parts) == 1 else map(" ".join, zip(*parts, strict=True))
        return self.timing.parse_all(list(stamps))

    def _read_streams(
        self, cells: Cells, rows: int, fields: tuple[str, ...], streams: Streams, caption: Tags
    ) -> NDArray[np.intp]:
        names = dict.fromkeys(name for name in (*self._given, *cells) if name in cells)
        keys = {name: role for name in names if (role := self._roles[name].key)}
        if not keys:
            return np.full(rows, self.stream(caption, fields, streams))
        combinations = list(zip(*(cells[name] for name in keys), strict=True))
        numbers = {}
        for combination in dict.fromkeys(combinations):
            tags = list(caption)
            for (name, role), cell in zip(keys.items(), combination, strict=True):
                is_list = role is KeyRole.TAG and is_pair_list(name)
                pairs = split_pairs(cell) if is_list else [(name, str(cell).strip())]
                tags += [Tag(key or name, value, role) for key, value in pairs if value]
            numbers[combination] = self.stream(tuple(tags), fields, streams)
        return np.fromiter(map(numbers.__getitem__, combinations), np.intp, rows)

    def _read_numbers(
        self, field: str, cells: Sequence[str], numbers: NDArray[np.intp], streams: Streams
    ) -> NDArray[np.float64]:
        if self._wanted and not self._is_table:
            cells = list(map(str, cells))  # What the user asks for by name is not taken for text.
        if (
            self.decimal != ","
            and "_" not in "".join(cells)
            and (self._is_table or Text not in map(type, cells))
        ):
            filled = cells if all(cells) else [cell or "nan" for cell in cells]
            try:
                values = np.fromiter(map(float, filled), np.float64, len(cells))
            except ValueError:
                pass
            else:
                return np.where(np.isfinite(values), values, np.nan)
        read = [parse_number(cell, self.decimal) for cell in cells]
        if None in read:
            self._read_quantities(field, cells, read, numbers.tolist(), streams)
        return np.array([UNREADABLE if value is None else value for value in read])

    def _read_quantities(
        self, field: str, cells: Sequence[str], read: list[float | None], numbers: list[int], streams: Streams
    ) -> None:
        """Fill in the cells that have units. A series keeps the scale that its first cells settle."""
        found = defaultdict[int, dict[int, Quantity]](dict)
        for row, (cell, value) in enumerate(zip(cells, read, strict=True)):
            if value is None and (quantity := parse_quantity(cell, self.decimal)):
                found[numbers[row]][row] = quantity
        bare = {
            number for number, value in zip(numbers, read, strict=True) if value and not math.isnan(value)
        }
        has_bare = {sure_tags(streams[number].tags) for number in bare}
        for number, quantities in found.items():
            tags = streams[number].tags
            sure = sure_tags(tags)
            unit = common_unit([*(each.unit for each in quantities.values()), *[""] * (sure in has_bare)])
            # Streams that differ only in possible keys may be one series, or else measure different things.
            unit = self._scales.setdefault((sure, field, "" if sure == tags else base_unit(unit)), unit)
            streams.units[number, field] = unit
            for row, quantity in quantities.items():
                read[row] = quantity.to(unit)

    def _count_words(
        self,
        field: str,
        lines: Sequence[Line],
        cells: Sequence[str],
        is_word: NDArray[np.bool_],
        tally: Tally,
    ) -> None:
        if not is_word.any():
            return
        if self._is_table or field in self._numbers or not is_word.all():
            row = int(is_word.argmax())
            tally.add(Flaw.UNREADABLE, lines[row][0], cells[row], int(is_word.sum()))
        else:
            tally.leave_out(field)


def _skip_others(lines: Sequence[Line], is_row: NDArray[np.bool_], tally: Tally) -> list[Line]:
    for number, text in compress(lines, (~is_row).tolist()):
        tally.add(Flaw.SKIPPED, number, text)
    return list(compress(lines, is_row.tolist()))


def _with_unit(cell: str, unit: str) -> str:
    return f"{cell} {unit}" if cell[-1:].isdigit() and type(cell) is not Text and known_unit(unit) else cell
