"""This module reads lines that name their own fields: JSON lines, line protocol and `label: value` lines."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording.columns import Column, ColumnType, type_of
from edgewatch.agent.recording.decimals import find_decimal
from edgewatch.agent.recording.layout import split
from edgewatch.agent.recording.notes import Flaw, Tally
from edgewatch.agent.recording.schema import Schema
from edgewatch.agent.recording.settings import ReadSettings
from edgewatch.agent.recording.streams import RowBatch, Streams, cell_indices, require_few_series, run_starts
from edgewatch.agent.recording.text import Line, TextFile
from edgewatch.agent.recording.timing import TimeTracker, find_timing
from edgewatch.agent.values.influx import split_influx
from edgewatch.agent.values.json_text import split_json
from edgewatch.agent.values.labelled import is_labelled, split_labelled
from edgewatch.agent.values.numbers import Fields, parse_number

Splitter = Callable[[str], Fields]
"""A splitter gives the fields of a line, or none if the line is not a record."""

_PREAMBLE = ("#", "CREATE DATABASE ")
"""An export in line protocol has such lines."""


def split_point(line: str) -> Fields:
    if not (point := split_influx(line)):
        return {}
    tags = {"_measurement": point.measurement} | dict(sorted(point.tags.items()))
    time = {"_time": point.time} if point.time else {}
    return time | {f"tags.{key}": value for key, value in tags.items()} | point.fields


def find_splitter(sample: Sequence[Line]) -> Splitter | None:
    """Return the splitter that reads half of the last lines with digits in them, or None for a table."""
    lines = [line for _, line in sample if re.search(r"\d", line)]
    lines = lines[len(lines) // 2 :][-50:]

    def reads_half(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(line)) for line in lines) >= max(len(lines), 1)

    if reads_half(split_json):
        return split_json
    if reads_half(lambda line: (point := split_influx(line)) and (point.tags or len(point.time) > 8)):
        return split_point
    if sample and reads_half(lambda line: _is_row_under(sample[0][1], line)):
        return None
    return split_labelled if reads_half(is_labelled) else None


def _is_row_under(header: str, line: str) -> bool:
    """Tell whether a line is a table's row, with a cell of `key=value` tags before its numbers."""
    if "=" in header or ":" in header or "=" not in line:
        return False
    cells = split(line, ",")
    return len(cells) == len(split(header, ",")) > 2 and parse_number(cells[-1]) is not None


class RecordParser:
    """This parser reads the records that have the same fields together, as the rows of a table."""

    has_streams = True
    lone_field = None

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
        self._rate = settings.rate
        records = {number: fields for number, line in sample if (fields := splitter(line))}
        names = list(dict.fromkeys(name for fields in records.values() for name in fields))
        require_few_series(len(names), has_ids=False)
        columns = [
            Column(position, name, True, [fields.get(name, "") for fields in records.values()])
            for position, name in enumerate(names)
        ]
        decimal = None
        if splitter is split_labelled:
            cells = ((number, cell) for number, fields in records.items() for cell in fields.values())
            decimal = settings.decimal or find_decimal(cells)
        timing = find_timing(columns, settings, decimal, self._scan, remarks)
        self._schema = Schema(columns, timing, settings, decimal, is_table=False)
        self.names_series = self._schema.names_series
        self.is_timed = bool(timing.columns)
        if not self._schema.fields:
            raise InputError(f"line {next(iter(records))}: no field holds measurements; check the file")

    def left_out(self) -> list[str]:
        return self._schema.left_out()

    def batches(self, streams: Streams, tally: Tally, is_survey: bool = False) -> Iterator[RowBatch]:
        tracker = TimeTracker(self._schema.timing, self._rate)
        for chunk in self._text.undamaged_chunks() if is_survey else self._text.chunks():
            shapes = defaultdict[tuple[str, ...], list[tuple[Line, Fields]]](list)
            for line in chunk:
                if self._is_row(fields := self._split(line[1])):
                    shapes[tuple(fields)].append((line, fields))
                elif not (self._split is split_point and line[1].startswith(_PREAMBLE)):
                    tally.add(Flaw.SKIPPED, *line)
            parts = []
            for names, records in shapes.items():
                columns = zip(*(fields.values() for _, fields in records), strict=True)
                cells = dict(zip(names, columns, strict=True))
                parts.append(self._schema.read([line for line, _ in records], cells, streams, tally))
            if any(len(part.times) for part in parts):
                batch = _in_line_order(parts, streams)
                yield dataclasses.replace(batch, times=tracker.extend(batch.times))

    def _is_row(self, fields: Fields) -> bool:
        return bool(fields) and (
            self.is_timed
            or any(map(self._schema.holds_numbers, fields))
            or ColumnType.NUMBER in map(type_of, fields.values())
        )

    def _scan(self, columns: Sequence[Column]) -> Iterator[tuple[int, str]]:
        for chunk in self._text.chunks():
            for number, text in chunk:
                fields = self._split(text)
                yield number, " ".join(fields.get(column.name, "") for column in columns)


def _in_line_order(parts: Sequence[RowBatch], streams: Streams) -> RowBatch:
    if len(parts) == 1:
        return parts[0]
    lines = [line for part in parts for line in part.lines]
    order = np.argsort([number for number, _ in lines])
    numbers = np.concatenate([part.streams for part in parts])
    widths = np.array([streams.widths[number] for number in numbers.tolist()], np.intp)
    return RowBatch(
        sorted(lines),
        np.concatenate([part.times for part in parts])[order],
        numbers[order],
        np.concatenate([part.values for part in parts])[
            cell_indices(run_starts(widths)[order], widths[order])
        ],
    )
