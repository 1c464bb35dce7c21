"""This module reads lines that name their own fields: JSON lines, and Arduino's `label: value` lines."""

import math
import re
from collections.abc import Callable, Iterator, Sequence

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording.columns import (
    MAX_SERIES,
    Column,
    ColumnType,
    long_form_hint,
    pick,
    type_of,
)
from edgewatch.agent.recording.decimals import find_decimal
from edgewatch.agent.recording.notes import Flaw, Tally
from edgewatch.agent.recording.series import RowBatch, SeriesColumns, SparseRow
from edgewatch.agent.recording.settings import ReadSettings
from edgewatch.agent.recording.text import Line, TextFile
from edgewatch.agent.recording.timing import find_timing
from edgewatch.agent.values.json_text import split_json
from edgewatch.agent.values.labelled import is_labelled, split_labelled
from edgewatch.agent.values.numbers import Fields
from edgewatch.agent.values.units import Scales, split_quantity

Splitter = Callable[[str], Fields]
"""A splitter gives the fields of a line, or none if the line is not a record."""


def find_splitter(sample: Sequence[Line]) -> Splitter | None:
    """Return the splitter that reads half of the last lines with digits in them, or None for a table."""
    lines = [line for _, line in sample if re.search(r"\d", line)]
    lines = lines[len(lines) // 2 :][-50:]

    def reads_half(splitter: Callable[[str], object]) -> bool:
        return 2 * sum(bool(splitter(line)) for line in lines) >= max(len(lines), 1)

    if reads_half(split_json):
        return split_json
    if re.match(r'\s*[{\[]\s*([{\["]|$)', sample[0][1]):
        raise InputError("is not JSON lines; write one valid object a line, as `jq -c '.[]'` does")
    return split_labelled if reads_half(is_labelled) else None


class RecordParser:
    """This parser turns a recording's JSON or labelled lines into rows. Series may appear at any line."""

    first_line = 1

    def __init__(
        self,
        text: TextFile,
        sample: Sequence[Line],
        splitter: Splitter,
        settings: ReadSettings,
        remarks: list[str],
    ) -> None:
        self._text = text
        self._split = splitter
        records = {
            number: {name: split_quantity(cell)[0] for name, cell in fields.items()}
            for number, line in sample
            if (fields := splitter(line))
        }
        names = list(dict.fromkeys(name for fields in records.values() for name in fields))[:MAX_SERIES]
        columns = [
            Column(position, name, True, [fields.get(name, "") for fields in records.values()])
            for position, name in enumerate(names)
        ]
        self._decimal = None
        if splitter is split_labelled:
            cells = ((number, cell) for number, fields in records.items() for cell in fields.values())
            self._decimal = settings.decimal or find_decimal(cells)
        self._scales = Scales(self._decimal)
        self.timing = find_timing(columns, settings, self._decimal, self._scan, remarks)

        if settings.id_column:
            self._ids = [column.name for column in pick(columns, settings.id_column, "id_column")]
        elif any(column.name == "model" and column.column_type is ColumnType.TEXT for column in columns):
            self._ids = ["model", "id"]  # rtl_433 names its devices by these two.
        else:
            self._ids = []
            remarks += long_form_hint(columns)
        self._kept = {column.name for name in settings.columns for column in pick(columns, name, "columns")}
        self._not_series = {*self._ids, *(column.name for column in self.timing.columns)}
        self._words = {
            c.name for c in columns if c.column_type not in (ColumnType.NUMBER, ColumnType.EMPTY)
        } - self._kept
        self._numbers = {
            column.name for column in columns if column.column_type is ColumnType.NUMBER
        } | self._kept
        if not self._numbers - self._not_series:
            raise InputError(f"line {next(iter(records))}: no field holds measurements; check the file")
        self.series = SeriesColumns()

    def parse(self, lines: Sequence[Line], tally: Tally) -> Iterator[RowBatch]:
        rows: list[SparseRow] = []
        for number, text in lines:
            fields = self._split(text)
            time = self.timing.parse(_join(fields, self.timing.columns))
            is_row = bool(self.timing.columns) or any(
                name in self._numbers or type_of(split_quantity(cell)[0]) is ColumnType.NUMBER
                for name, cell in fields.items()
            )
            if is_row and math.isfinite(time):
                rows.append(((number, text), time, self._samples(number, fields, tally)))
            else:
                tally.add(Flaw.SKIPPED, number, text)
        return self.series.spread(rows, tally)

    def _samples(self, line_number: int, fields: Fields, tally: Tally) -> dict[str, float]:
        device = "".join(f"{fields[name]}." for name in self._ids if fields.get(name))
        samples = {}
        for name, cell in fields.items():
            if name in self._not_series or (self._kept and name not in self._kept):
                continue
            cell = str(cell) if self._kept else cell
            value = None if name in self._words else self._scales.read(device + name, cell)
            if value is not None:
                samples[device + name] = value
            elif name in self._numbers or device + name in self.series.positions:
                tally.add(Flaw.UNREADABLE, line_number, cell)
            else:
                tally.leave_out(name)
        return samples

    def _scan(self, columns: Sequence[Column]) -> Iterator[tuple[int, str]]:
        for chunk in self._text.chunks():
            for number, text in chunk:
                yield number, _join(self._split(text), columns)


def _join(fields: Fields, columns: Sequence[Column]) -> str:
    return " ".join(split_quantity(fields.get(column.name, ""))[0] for column in columns)
