"""Lines of comma-separated numbers, such as `7,21.5,40`. One field may be text that names the sender."""

import re
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from agent.formats.base import Parser, Refusal, Rows
from agent.formats.lines import MAX_LINE_BYTES, LineFramer

_ID = re.compile(rb"[ -~]{1,64}")


class CsvParser(Parser):
    def __init__(self, fields: tuple[str, ...], id_field: str | None = None, *, midway: bool = False) -> None:
        self._framer = LineFramer(midway=midway)
        self._width = len(fields)
        self._id_column = None if id_field is None else fields.index(id_field)
        self._names = tuple(field for field in fields if field != id_field)

    def feed(self, data: bytes) -> Rows:
        ids: list[str] = []
        tables = [np.empty((0, len(self._names)))]
        refusals = []
        # Lines are several times cheaper in bulk, so a batch is halved only to find its bad lines.
        batches = [lines] if (lines := self._framer.feed(data)) else []
        while batches:
            lines = batches.pop()
            try:
                senders, table = self._convert(lines)
            except ValueError as error:
                if half := len(lines) // 2:
                    batches += lines[half:], lines[:half]
                else:
                    refusals.append(Refusal(lines[0][:MAX_LINE_BYTES], str(error)))
            else:
                ids += senders
                tables.append(table)
        return Rows(self._names, np.concatenate(tables), ids, refusals)

    def _convert(self, lines: list[bytes]) -> tuple[list[str], NDArray[np.float64]]:
        """Return the ids and values of `lines`, or raise `ValueError` if any one of them is bad."""
        if max(map(len, lines)) > MAX_LINE_BYTES:
            raise ValueError(f"longer than {MAX_LINE_BYTES} bytes")
        if set(map(bytes.count, lines, repeat(b","))) != {self._width - 1}:
            raise ValueError(f"wrong number of fields, expected {self._width}")
        cells = b",".join(lines).split(b",")
        ids = []
        if self._id_column is not None:
            ids = [_id(cell) for cell in cells[self._id_column :: self._width]]
            del cells[self._id_column :: self._width]
        return ids, _numbers(cells).reshape(len(lines), -1)


def _id(cell: bytes) -> str:
    if not _ID.fullmatch(text := cell.strip()):
        raise ValueError("the id is not 1 to 64 printable ASCII characters")
    return text.decode()


def _numbers(cells: list[bytes]) -> NDArray[np.float64]:
    try:
        numbers = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        raise ValueError("not a number") from None
    if b"_" in b"".join(cells) or not np.isfinite(numbers).all():  # float() takes "1_0", "nan" and "inf"
        raise ValueError("not a number")
    return numbers
