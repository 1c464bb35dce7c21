"""The `csv` format has lines of delimited numbers, such as `7,21.5,40`. Id fields may be text."""

import math
import re
from itertools import groupby, repeat

import numpy as np
from numpy.typing import NDArray

from edgewatch.agent.formats.base import ParsedRows, Parser, Refusal, Sender
from edgewatch.agent.formats.lines import (
    MAX_LINE_BYTES,
    TOO_LONG,
    LineFramer,
    checked_id,
    decode,
    split_lines,
)
from edgewatch.agent.formats.nmea_checksum import line_check
from edgewatch.agent.formats.settings import FormatSettings
from edgewatch.agent.parsing.decimals import plain_table
from edgewatch.agent.values.numbers import parse_number

_PLAIN_CELL_BYTES = 19
"""`plain_table` takes at most this many bytes for a number and its delimiter."""
_DECIMAL_COMMA = bytes.maketrans(b",.", b".?")
"""Beside decimal commas, a point may mark thousands, so a number with one is refused."""
_GROUPED = re.compile(r"\d[, ']\d|\..*\.")
_NMEA_MARK = re.compile(rb"[$!*]")
_NOT_A_NUMBER = "not a number"
_FAILURE = re.compile(r"err(or)?|fail(ed)?|fault|invalid|time ?out|disconnected", re.IGNORECASE)
"""Firmware prints such words in place of a reading."""


class CsvParser(Parser):
    """This parser gives plain numbers to a kernel, and reads anything else in Python."""

    keys = ("fields", "id_field", "delimiter", "decimal", "checksum")
    ending = b"\n"

    def __init__(self, settings: FormatSettings, *, midway: bool = False) -> None:
        if settings.delimiter not in (",", ";", "\t", " ", "|"):
            raise ValueError(r'"delimiter" must be one of ",", ";", "\t", " " and "|"')
        if settings.delimiter == settings.decimal:
            raise ValueError('"decimal" and "delimiter" must differ. Set "delimiter"')
        if not settings.fields:
            raise ValueError(
                '"fields" must name at least one value, for lines like "21.5,40". For lines like '
                '"temp: 21.5", set format = "labels"; for JSON, format = "json". `edgewatch init` can tell'
            )
        self._framer = LineFramer(midway=midway)
        self._delimiter = settings.delimiter.encode()
        self._width = len(settings.fields)
        self._id_columns, self.names = settings.split(settings.fields)
        skipped = (column for column, name in enumerate(settings.fields) if not name)
        self._text_columns = sorted({*self._id_columns, *skipped}, reverse=True)
        self._has_decimal_comma = settings.decimal == ","
        self._fault_of = line_check(settings.checksum)
        self._needs_checksum = settings.checksum == "nmea"

    def feed(self, data: bytes) -> ParsedRows:
        text = self._framer.feed_unsplit(data)
        is_plain = not (self._text_columns or self._has_decimal_comma or self._needs_checksum)
        table = plain_table(text, self._delimiter, self._width) if is_plain else None
        if table is None or self._hides_a_long_line(text):
            return self._read(split_lines(text))
        return ParsedRows(self.names, table, [], [])

    def _hides_a_long_line(self, plain: bytes) -> bool:
        is_wide = self._width * _PLAIN_CELL_BYTES > MAX_LINE_BYTES
        return is_wide and max(map(len, plain.split(b"\n"))) > MAX_LINE_BYTES

    def _read(self, lines: list[bytes]) -> ParsedRows:
        ids: list[Sender] = []
        tables = [np.empty((0, len(self.names)))]
        refusals: list[Refusal] = []
        # Lines are several times cheaper in bulk, so a batch is halved only to find its bad lines.
        batches = self._by_fault(lines)[::-1]
        while batches:
            fault, lines = batches.pop()
            if fault:
                refusals += [Refusal(line[:MAX_LINE_BYTES], fault) for line in lines]
                continue
            try:
                senders, cells = self._split(lines)
                table = self._numbers(cells, lines, refusals)
            except ValueError as error:
                if half := len(lines) // 2:
                    batches += ("", lines[half:]), ("", lines[:half])
                else:
                    refusals.append(Refusal(lines[0][:MAX_LINE_BYTES], str(error)))
            else:
                ids += senders
                tables.append(table)
        return ParsedRows(self.names, np.concatenate(tables), ids, refusals)

    def _by_fault(self, lines: list[bytes]) -> list[tuple[str, list[bytes]]]:
        """Return the lines in runs, each with what its checksums say is wrong with it, if anything."""
        if self._needs_checksum or (0 in self._text_columns and _NMEA_MARK.search(b"".join(lines))):
            return [(fault, list(run)) for fault, run in groupby(lines, self._fault_of)]
        return [("", lines)] if lines else []

    def _split(self, lines: list[bytes]) -> tuple[list[Sender], list[bytes]]:
        """Return the ids and the other cells of `lines`, or raise `ValueError` if any one of them is bad."""
        if max(map(len, lines)) > MAX_LINE_BYTES:
            raise ValueError(TOO_LONG)
        cells = self._cells(lines)
        width = self._width
        ids = [
            [checked_id(cell.strip().decode("latin-1")) for cell in cells[k::width]] for k in self._id_columns
        ]
        for column in self._text_columns:
            del cells[column::width]
            width -= 1
        if self._has_decimal_comma:
            cells = [cell.translate(_DECIMAL_COMMA) for cell in cells]
        return list(zip(*ids, strict=True)), cells

    def _numbers(
        self, cells: list[bytes], lines: list[bytes], refusals: list[Refusal]
    ) -> NDArray[np.float64]:
        """Return a row for each line, or raise `ValueError`. A line that is only partly read is noted too."""
        try:
            numbers = np.fromiter(map(float, cells), np.float64, len(cells))
            is_plain = b"_" not in b"".join(cells)  # float() takes "1_0".
        except ValueError:
            is_plain = False
        unread: list[int] = []
        if not is_plain:
            if len(lines) > 1:
                raise ValueError(_NOT_A_NUMBER)
            numbers, unread = _salvage(cells, are_words=self._delimiter == b" ")
        table = numbers.reshape(len(lines), -1)
        if not (is_finite := np.isfinite(table)).all():
            if not is_finite.any(axis=1).all():
                raise ValueError(_NOT_A_NUMBER)
            table[~is_finite] = np.nan
        refusals += [Refusal(lines[0], f'"{self.names[k]}" is {_NOT_A_NUMBER}') for k in unread[:1]]
        return table

    def _cells(self, lines: list[bytes]) -> list[bytes]:
        delimiter, width = self._delimiter, self._width
        if delimiter == b" ":
            lines = [b" ".join(line.split()) for line in lines]
        counts = set(map(bytes.count, lines, repeat(delimiter)))
        if width in counts:  # A sketch's loop often prints a delimiter after the last value too.
            lines = [
                x.rstrip(b" ").removesuffix(delimiter) if x.count(delimiter) == width else x for x in lines
            ]
            counts = set(map(bytes.count, lines, repeat(delimiter)))
        if counts != {width - 1}:
            raise ValueError(f"wrong number of fields, expected {width}")
        return delimiter.join(lines).split(delimiter)


def _salvage(cells: list[bytes], *, are_words: bool) -> tuple[NDArray[np.float64], list[int]]:
    """Read one line's cells, and return them with the columns that held text. Those are missing.

    Raises `ValueError` for a line that is more likely a message or noise than readings. Text is let by if it
    is a word of failure, or else if it is printable, is not first, and most cells are numbers. Where the
    cells `are_words`, a first word of failure is a message too, as in `Error 5`.
    """
    texts = [decode(cell).strip() for cell in cells]
    # The delimiter and the decimal mark are settled, so a mark or a space groups no digits here.
    values = [None if _GROUPED.search(text) else parse_number(text) for text in texts]
    unread = [column for column, value in enumerate(values) if value is None]
    numbers = np.array([math.nan if value is None else value for value in values])
    found = int(np.isfinite(numbers).sum())
    for column in unread:
        text = texts[column]
        is_failure = _FAILURE.fullmatch(text) and (column or not are_words)
        is_stray = column and text.isascii() and text.isprintable() and 2 * found > len(cells)
        if not (is_failure or is_stray):
            raise ValueError(_NOT_A_NUMBER)
    return numbers, unread
