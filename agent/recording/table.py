"""This module reads delimited rows: a whole chunk at once where it is clean, or else cell by cell."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from edgewatch.agent.errors import InputError
from edgewatch.agent.parsing.decimals import plain_table
from edgewatch.agent.recording.columns import Column, ColumnType, long_form_hint, pick
from edgewatch.agent.recording.decimals import find_decimal
from edgewatch.agent.recording.layout import find_layout, split
from edgewatch.agent.recording.notes import Flaw, Tally, listing
from edgewatch.agent.recording.series import RowBatch, SeriesColumns
from edgewatch.agent.recording.settings import ReadSettings, option
from edgewatch.agent.recording.text import Chunk, Line, TextFile
from edgewatch.agent.recording.timing import find_timing
from edgewatch.agent.values.numbers import parse_number


class TableParser:
    """This parser tries a kernel, then NumPy, then careful Python, on each chunk of a table's lines."""

    def __init__(
        self, text: TextFile, sample: Sequence[Line], settings: ReadSettings, remarks: list[str]
    ) -> None:
        layout = find_layout(sample, settings, remarks)
        columns = layout.columns
        self._text = text
        self._delimiter = layout.delimiter
        self._width = len(columns)
        self.first_line = layout.first_line

        self._ids = pick(columns, settings.id_column, "id_column") if settings.id_column else []
        others = [column for column in columns if column not in self._ids]
        numbers = (column.cells for column in others if column.column_type is ColumnType.NUMBER)
        self._decimal = settings.decimal or find_decimal(
            (pair for cells in numbers for pair in zip(layout.line_numbers, cells, strict=True)),
            likely="," if layout.delimiter == ";" else None,
        )
        beside = _beside_the_data(others)
        candidates = columns if settings.time_column else [c for c in others if c not in beside]
        self.timing = find_timing(candidates, settings, self._decimal, self._scan, remarks)
        others = [column for column in others if column not in self.timing.columns]

        if settings.columns:
            wanted = (column for name in settings.columns for column in pick(columns, name, "columns"))
            self._kept = [c for c in dict.fromkeys(wanted) if c not in (*self._ids, *self.timing.columns)]
        else:
            self._kept = [
                c
                for c in others
                if c.column_type in (ColumnType.NUMBER, ColumnType.EMPTY) and c not in beside
            ]
        if not self._kept:
            known = listing(column.name for column in columns)
            raise InputError(
                f"has no column of measurements among {known}; "
                f"check that they are plain numbers, or set {option('delimiter')}"
            )
        self._left_out = [] if settings.columns else [c.name for c in others if c not in self._kept]
        self._names = [column.name for column in self._kept]
        if len(self._kept) == 1 and not self._kept[0].is_named and not settings.columns:
            self._names = ["value"]
        self.series = SeriesColumns(() if self._ids else self._names)
        if not self._ids:
            remarks += long_form_hint(others)

    def parse(self, lines: Sequence[Line], tally: Tally) -> Iterator[RowBatch]:
        for name in self._left_out:
            tally.leave_out(name)
        rows, ids = (
            self._parse_plain(lines) or self._parse_clean(lines) or self._parse_carefully(lines, tally)
        )
        if self._ids:
            samples = (
                {f"{device}.{name}": value for name, value in zip(self._names, values, strict=True)}
                for device, values in zip(ids, rows.values.tolist(), strict=True)
            )
            yield from self.series.spread(list(zip(rows.lines, rows.times, samples, strict=True)), tally)
        elif len(rows.times):
            yield rows

    def _parse_plain(self, lines: Sequence[Line]) -> tuple[RowBatch, list[str]] | None:
        """Let a kernel read lines that hold nothing but plain numbers."""
        timing = self.timing
        delimiter = self._delimiter.encode()
        is_simple = timing.is_count and len(delimiter) == 1 and not self._ids and self._decimal != ","
        if not (is_simple and isinstance(lines, Chunk)):
            return None
        if (table := plain_table(lines.text.encode(), delimiter, self._width)) is None:
            return None
        counts = table[:, timing.columns[0].position] if timing.columns else np.zeros(len(table))
        return RowBatch(
            lines, counts / timing.per_second, table.take([c.position for c in self._kept], 1)
        ), []

    def _parse_clean(self, lines: Sequence[Line]) -> tuple[RowBatch, list[str]] | None:
        """Let NumPy read the lines, or return None if any of them needs care."""
        texts = [text.rstrip(self._delimiter) for _, text in lines]
        if self._decimal == "," or not all(texts) or any('"' in text for text in texts):
            return None
        kept = {column.position for column in self._kept}
        dtype = [(str(position), "f8" if position in kept else "O") for position in range(self._width)]
        try:
            table = np.loadtxt(texts, dtype, None, self._delimiter.strip(" ") or None, ndmin=1)
        except ValueError:
            return None

        def joined(columns: Sequence[Column], glue: str) -> list[str]:
            cells = (map(str.strip, table[str(column.position)]) for column in columns)
            return list(map(glue.join, zip(*cells, strict=True))) if columns else [""] * len(table)

        times = np.array(list(map(self.timing.parse, joined(self.timing.columns, " "))))
        values = np.column_stack([table[str(column.position)] for column in self._kept])
        ids = joined(self._ids, ".")
        is_clean = len(table) == len(lines) and np.isfinite(times).all() and np.isfinite(values).all()
        return (RowBatch(lines, times, values), ids) if is_clean and (all(ids) or not self._ids) else None

    def _parse_carefully(self, lines: Sequence[Line], tally: Tally) -> tuple[RowBatch, list[str]]:
        read: list[Line] = []
        times: list[float] = []
        ids: list[str] = []
        values = np.empty((len(lines), len(self._kept)))
        for number, text in lines:
            cells = split(text, self._delimiter, self._width)
            if not any(cells):
                continue
            is_short = len(cells) < self._width
            cells += [""] * (self._width - len(cells))
            time = self.timing.parse(_join(cells, self.timing.columns, " "))
            device = _join(cells, self._ids, ".")
            row = [parse_number(cells[column.position], self._decimal) for column in self._kept]
            # Only a time shows that a short row starts at the first column, or that words are a row at all.
            is_doubtful = not self.timing.columns and (is_short or _is_only_words(row))
            if (
                any(cells[self._width :])
                or not math.isfinite(time)
                or is_doubtful
                or (self._ids and not device)
            ):
                tally.add(Flaw.SKIPPED, number, text)
                continue
            if is_short:
                tally.add(Flaw.SHORT, number, text)
            if None in row:
                tally.add(
                    Flaw.UNREADABLE, number, cells[self._kept[row.index(None)].position], row.count(None)
                )
            values[len(read)] = row  # NumPy stores None as NaN.
            read.append((number, text))
            times.append(time)
            ids.append(device)
        return RowBatch(read, np.array(times), values[: len(read)]), ids

    def _scan(self, columns: Sequence[Column]) -> Iterator[tuple[int, str]]:
        for chunk in self._text.chunks(self.first_line):
            for number, text in chunk:
                yield number, _join(split(text, self._delimiter) + [""] * self._width, columns, " ")


def _join(cells: Sequence[str], columns: Sequence[Column], glue: str) -> str:
    return glue.join([cells[column.position] for column in columns])


def _is_only_words(row: Sequence[float | None]) -> bool:
    return None in row and all(value is None or math.isnan(value) for value in row)


def _beside_the_data(columns: Sequence[Column]) -> list[Column]:
    """Find unnamed columns on the left that are not data: row names, or an instrument's settings."""
    has_header = any(column.is_named for column in columns)
    beside = []
    for column in columns:
        is_row_names = has_header and all(cell.isdigit() and len(cell) < 10 for cell in column.cells)
        is_settings = (
            not any(column.cells[len(column.cells) // 2 :])
            and columns[0].column_type is not ColumnType.NUMBER
        )
        if column.is_named or not (is_row_names or is_settings):
            break
        beside.append(column)
    return beside
