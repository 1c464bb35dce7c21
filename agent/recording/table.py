"""This module reads delimited rows. A file may hold several tables, each under a header of its own."""

import csv
import dataclasses
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from edgewatch.agent.errors import InputError
from edgewatch.agent.parsing.decimals import plain_table
from edgewatch.agent.recording.columns import Column, ColumnType, has_column
from edgewatch.agent.recording.decimals import find_decimal
from edgewatch.agent.recording.headers import ANNOTATION, Header, as_header
from edgewatch.agent.recording.layout import TableLayout, find_layout, layout_under, split
from edgewatch.agent.recording.notes import Flaw, Tally, listing
from edgewatch.agent.recording.roles import METRICS, plain_name, split_pairs
from edgewatch.agent.recording.schema import Schema
from edgewatch.agent.recording.settings import ReadSettings, option
from edgewatch.agent.recording.streams import KeyRole, RowBatch, Streams, Tag, Tags
from edgewatch.agent.recording.text import SAMPLE_LINES, WORDLESS, Chunk, Line, TextFile
from edgewatch.agent.recording.timing import Scan, TimeTracker, find_timing

MAX_HEADERS = 1024

Piece = tuple[Header | None, Tags, Sequence[Line]]
"""A piece is some rows, the tags of their caption, and their header, which is None for the first table's."""


class Table:
    """A table is the rows under one header. A kernel reads them if they are plain numbers."""

    def __init__(self, layout: TableLayout, settings: ReadSettings, scan: Scan, remarks: list[str]) -> None:
        self._delimiter = layout.delimiter
        self.has_wanted = bool(settings.columns)
        self._width = len(layout.columns)
        numbers = (column.cells for column in layout.columns if column.column_type is ColumnType.NUMBER)
        decimal = settings.decimal or find_decimal(
            (pair for cells in numbers for pair in zip(layout.line_numbers, cells, strict=True)),
            likely="," if layout.delimiter == ";" else None,
        )
        beside = _beside_the_data(layout.columns)
        candidates = layout.columns[0 if settings.time_column else len(beside) :]
        timing = find_timing(candidates, settings, decimal, scan, remarks, layout.time_base)
        named = [name for name in (*settings.columns, settings.id_column) if name]
        self._beside = [
            column
            for column in beside
            if column not in timing.columns and not any(has_column([column], name) for name in named)
        ]
        columns = [column for column in layout.columns if column not in self._beside]
        self.schema = Schema(columns, timing, settings, decimal, is_table=True)
        self._positions = {column.name: column.position for column in columns}
        fields = self.schema.fields
        is_lone = len(fields) == 1 and not layout.columns[self._positions[fields[0]]].is_named
        self.lone_field = fields[0] if is_lone and not settings.columns else None
        """This is the only column of samples, if the file gives it no name."""

    def left_out(self) -> list[str]:
        return [column.name for column in self._beside] + self.schema.left_out()

    def read(self, lines: Sequence[Line], caption: Tags, streams: Streams, tally: Tally) -> RowBatch:
        if batch := self._read_plain(lines, caption, streams):
            return batch
        lines, rows = self._cut(list(lines), tally)
        columns = list(zip(*rows, strict=False)) or [()] * self._width
        cells = {name: columns[position] for name, position in self._positions.items()}
        return self.schema.read(lines, cells, streams, tally, caption)

    def _read_plain(self, lines: Sequence[Line], caption: Tags, streams: Streams) -> RowBatch | None:
        schema = self.schema
        timing = schema.timing
        delimiter = self._delimiter.encode()
        is_simple = timing.is_count and len(delimiter) == 1 and not schema.has_keys and schema.decimal != ","
        if not (is_simple and isinstance(lines, Chunk)):
            return None
        if (table := plain_table(lines.text.encode(), delimiter, self._width)) is None:
            return None
        counts = table[:, timing.columns[0].position] if timing.columns else np.zeros(len(table))
        numbers = np.full(len(table), schema.stream(caption, schema.fields, streams))
        values = table.take([self._positions[field] for field in schema.fields], 1)
        return RowBatch(lines, counts / timing.per_second, numbers, values.ravel())

    def _cut(self, lines: list[Line], tally: Tally) -> tuple[list[Line], list[list[str]]]:
        """Return the lines that are rows, and at least a cell for each column of each."""
        texts = [text for _, text in lines]
        rows = []
        if '"' not in "".join(texts):
            delimiter = self._delimiter.strip(" ") or None
            rows = [text.split(delimiter) for text in texts]
        elif self._delimiter != " ":
            with suppress(csv.Error):  # An open quote may swallow many lines.
                rows = list(csv.reader(texts, delimiter=self._delimiter, skipinitialspace=True))
        blank = f'{self._delimiter} "'
        widths = set(map(len, rows)) if len(rows) == len(lines) else set()
        is_regular = widths == {self._width} or (
            widths == {self._width + 1} and not any(row[-1] for row in rows)
        )
        if is_regular and all(text.strip(blank) for text in texts):
            return lines, rows
        kept, rows = [], []
        for number, text in lines:
            cells = split(text, self._delimiter, self._width)
            missing = self._width - len(cells)
            if not any(cells):
                continue
            # Only a time shows that a short row starts at the first column.
            if any(cells[self._width :]) or (missing > 0 and not self._has_time(cells)):
                tally.add(Flaw.SKIPPED, number, text)
                continue
            if missing > 0:
                tally.add(Flaw.SHORT, number, text)
            kept.append((number, text))
            rows.append(cells + [""] * missing)
        return kept, rows

    def _has_time(self, cells: Sequence[str]) -> bool:
        timing = self.schema.timing
        return bool(timing.columns) and bool(np.isfinite(timing.parse(_join(cells, timing.columns))))


class TableParser:
    """This parser hands each piece of a file to the table that its header describes."""

    def __init__(
        self, text: TextFile, sample: Sequence[Line], settings: ReadSettings, remarks: list[str]
    ) -> None:
        self._text = text
        self._settings = settings
        self._remarks = remarks
        self._layout = layout = find_layout(sample, settings, remarks)
        self._header = layout.header
        self._caption: dict[str, Tags] = {}
        for number, line in sample:
            if number < layout.first_line and ANNOTATION.match(line):
                self._caption |= self._read_annotation(line)
        # This finds the start of a line that may be a header: no cell starts like a number.
        numeral = r'[-+" .]{0,8}+\d'
        self._unusual = re.compile(
            rf'\n(?!{numeral})(?:[#" ]{{0,8}}+(?i:time|date)|#|tags: |'
            rf"(?=[^\n])(?![^\n]*?{re.escape(layout.delimiter)}{numeral}))"
        )
        names = layout.header.names if layout.header else []
        is_spelled = all(name.encode().translate(None, WORDLESS) for name in names if name)
        self._may_have_headers = bool(names) and (not is_spelled or text.has_words(layout.first_line))
        first = (None, _tags(self._caption))
        self._has_more = self._may_have_headers and any(
            piece[:2] != first for piece in self._pieces(text.undamaged_chunks)
        )
        self._first = Table(layout, self._settings_for(layout), self._scan, remarks)
        self._tables: dict[tuple[str, ...], Table] = {}
        self.is_timed = bool(self._first.schema.timing.columns)
        self.lone_field = self._first.lone_field
        self.names_series = self._first.schema.names_series
        self.has_streams = self._has_more or self._first.schema.has_keys
        """This is false if every row holds the same series."""
        if not (self._first.schema.fields or self._has_more):
            fix = "if one of them has a few numbers among its words, name it with"
            known = listing(column.name for column in layout.columns)
            raise InputError(f"has no column of measurements among {known}; {fix} {option('columns')}")

    def left_out(self) -> list[str]:
        return [name for table in (self._first, *self._tables.values()) for name in table.left_out()]

    def batches(self, streams: Streams, tally: Tally, is_survey: bool = False) -> Iterator[RowBatch]:
        trackers: dict[Table, TimeTracker] = {}
        for header, caption, lines in self._pieces(
            self._text.undamaged_chunks if is_survey else self._text.chunks
        ):
            table = self._table_under(header, lines) if header else self._first
            if not table.schema.fields or (self._settings.columns and not table.has_wanted):
                continue
            batch = table.read(lines, () if self._settings.id_column else caption, streams, tally)
            if len(batch.times):
                timing = table.schema.timing
                owner = (
                    table if timing.columns or self.is_timed else self._first
                )  # Rows with no time count on.
                tracker = trackers.setdefault(owner, TimeTracker(timing, self._settings.rate))
                yield dataclasses.replace(batch, times=tracker.extend(batch.times))

    def _pieces(self, chunks: Callable[[int], Iterator[Chunk]]) -> Iterator[Piece]:
        header = None
        caption = dict(self._caption)
        is_stamped = bool(self._header and self._header.is_stamped)
        for chunk in chunks(self._layout.first_line):
            if not (self._may_have_headers and (is_stamped or self._unusual.search(f"\n{chunk.text}"))):
                yield header, _tags(caption), chunk
                continue
            lines: list[Line] = []
            for line in chunk:
                is_unusual = is_stamped or self._unusual.match(f"\n{line[1]}")
                is_annotation = is_unusual and ANNOTATION.match(line[1])
                found = self._as_header(line[1], bool(caption)) if is_unusual and not is_annotation else None
                if not (is_annotation or found):
                    lines.append(line)
                    continue
                if lines:
                    yield header, _tags(caption), lines
                    lines = []
                if is_annotation:
                    caption |= self._read_annotation(line[1])
                else:
                    header = None if found == self._header else found
            if lines:
                yield header, _tags(caption), lines

    def _as_header(self, line: str, has_captions: bool) -> Header | None:
        header = as_header(split(line, self._layout.delimiter))
        has_spaces = self._layout.delimiter == " " and not has_captions
        return header if header and self._header and header.follows(self._header, has_spaces) else None

    def _read_annotation(self, line: str) -> dict[str, Tags]:
        """Return the tags that a line above a header gives to the whole table."""
        kind, _, rest = line.partition(": ")
        if kind == "name":
            return {"name": (Tag("name", rest, KeyRole.TAG),), "tags": ()}
        if kind == "tags":
            return {"tags": tuple(Tag(key, value, KeyRole.TAG) for key, value in split_pairs(rest) if value)}
        kind, result, *_ = *split(line, self._layout.delimiter), "", ""
        return {"result": (Tag("result", result, KeyRole.TAG),) * bool(result)} if kind == "#default" else {}

    def _table_under(self, header: Header, lines: Sequence[Line]) -> Table:
        if (names := tuple(header.names)) not in self._tables:
            if len(self._tables) >= MAX_HEADERS:
                raise InputError(f"has more than {MAX_HEADERS} different headers; split the file")
            sample = list(islice(lines, SAMPLE_LINES))
            layout = layout_under(header, sample, self._layout)
            settings = self._settings_for(layout)
            date_order = settings.date_order or self._first.schema.timing.date_order

            def scan(columns: Sequence[Column]) -> Iterator[tuple[int, str]]:
                return ((number, _join(split(text, layout.delimiter), columns)) for number, text in lines)

            self._tables[names] = Table(
                layout, dataclasses.replace(settings, date_order=date_order), scan, self._remarks
            )
        return self._tables[names]

    def _settings_for(self, layout: TableLayout) -> ReadSettings:
        """Among several tables, each may lack the columns that the options name."""
        if not self._has_more:
            return self._settings
        ids = self._settings.id_column
        is_long = any(plain_name(column) in METRICS for column in layout.columns)
        return dataclasses.replace(
            self._settings,
            columns=tuple(
                name for name in self._settings.columns if is_long or has_column(layout.columns, name)
            ),
            id_column=ids if not ids or has_column(layout.columns, ids) else "none",
        )

    def _scan(self, columns: Sequence[Column]) -> Iterator[tuple[int, str]]:
        for chunk in self._text.chunks(self._layout.first_line):
            for number, text in chunk:
                yield number, _join(split(text, self._layout.delimiter), columns)


def _tags(caption: dict[str, Tags]) -> Tags:
    return tuple(tag for tags in caption.values() for tag in tags)


def _join(cells: Sequence[str], columns: Sequence[Column]) -> str:
    return " ".join([cells[column.position] for column in columns if column.position < len(cells)])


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
