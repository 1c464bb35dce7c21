"""This module turns workbooks and Parquet files into CSV, with the libraries of the `tables` extra."""

import csv
import datetime
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording.columns import MAX_SERIES
from edgewatch.agent.recording.notes import listing, quote
from edgewatch.agent.recording.settings import option

WORKBOOK_MARKS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")
PARQUET_MARK = b"PAR1"

_BATCH_ROWS = 4096
_EXTRA = 'which needs the "tables" extra; save it as CSV, or in the checkout run: pip install ".[tables]"'


def copy_workbook(path: Path, sheet: str | None, output: TextIO, remarks: list[str]) -> None:
    """Copy the sheet of this name, or else the one with the most cells."""
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except ImportError:
        raise InputError(f"is a spreadsheet or an archive, {_EXTRA}") from None
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as workbook:
            names = workbook.sheet_names
            if sheet is not None and sheet not in names:
                raise InputError(
                    f"has no sheet {quote(sheet)}; set {option('sheet')} to one of {listing(names)}"
                )
            sheets = map(workbook.get_sheet_by_name, names if sheet is None else [sheet])
            chosen = max(sheets, key=lambda each: each.height * each.width, default=None)
            if chosen and chosen.height:
                if sheet is None and len(names) > 1:
                    other = f"for another of {listing(names)}, set {option('sheet')}"
                    remarks.append(f"the sheet {quote(chosen.name)} is read; {other}")
                _write(chosen.iter_rows(), chosen.width, output)
    except CalamineError:
        raise InputError(
            "is an archive, or a spreadsheet that is damaged or locked; unpack or save it as CSV"
        ) from None


def copy_parquet(path: Path, output: TextIO) -> None:
    try:
        import pyarrow
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise InputError(f"is a Parquet file, {_EXTRA}") from None

    def cells(column: Any) -> Any:
        # As text, a time keeps its nanoseconds and its zone, and a 32-bit float its short spelling.
        is_text = pyarrow.types.is_timestamp(column.type) or pyarrow.types.is_float32(column.type)
        return (column.cast(pyarrow.string()) if is_text else column).to_pylist()

    try:
        with ParquetFile(path) as file:
            # This is pandas' name for an index that has none.
            names = ["" if name == "__index_level_0__" else name for name in file.schema_arrow.names]
            _write([names], len(names), output)
            for batch in file.iter_batches(_BATCH_ROWS):
                _write(zip(*map(cells, batch.columns), strict=True), len(names), output)
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError):
        raise InputError("is a Parquet file that is cut short or damaged; copy it again") from None


def _write(rows: Iterable[Iterable[object]], width: int, output: TextIO) -> None:
    if width > MAX_SERIES:
        raise InputError(f"has more than {MAX_SERIES} columns; split the file")
    texts = (list(map(_text, row)) for row in rows)
    csv.writer(output, lineterminator="\n").writerows(row if any(row) else [] for row in texts)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    return "" if cell is None else " ".join(str(cell).splitlines())
