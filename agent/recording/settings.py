"""These options settle what a recording leaves open."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from edgewatch.agent.recording.zones import parse_zone
from edgewatch.agent.values.numbers import DecimalMark

DateOrder = Literal["dmy", "mdy", "ymd"]
TimeUnit = Literal["s", "ms", "us", "ns", "days"]

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True, kw_only=True)
class ReadSettings:
    """These settings say how to read a recording. What is left unset is worked out from the file."""

    time_column: Annotated[
        str | None, 'Column that holds the time, by name or position; "date,time" for two, or "none".'
    ] = None
    time_unit: Annotated[
        TimeUnit | None, "Unit of times that are plain numbers; days are spreadsheet dates."
    ] = None
    date_order: Annotated[DateOrder | None, "Order of day, month and year in dates like 01/02/2024."] = None
    time_zone: Annotated[
        str | None,
        "Zone of times that have none, such as Europe/Berlin or +01:00; else the header's, or UTC.",
    ] = None
    row_order: Annotated[
        Literal["time", "file"] | None,
        "Sort the rows by time, or keep the file's order; else they are sorted if newest first or by series.",
    ] = None
    rate: Annotated[float, "Rows a second, for a file with no time."] = 1.0
    id_column: Annotated[
        str | None, 'Column that tells devices apart, by name or position; "model,id" for several, or "none".'
    ] = None
    columns: Annotated[tuple[str, ...], "Columns to keep; all that hold numbers if none is given."] = ()
    missing: Annotated[tuple[float, ...], "Numbers that stand for a missing sample, such as -9999."] = ()
    delimiter: Annotated[str | None, 'What separates the cells: one character, "tab" or "space".'] = None
    decimal: Annotated[DecimalMark | None, "The decimal mark."] = None
    encoding: Annotated[str | None, "Text encoding, such as cp1251, if the file does not mark it."] = None
    sheet: Annotated[str | None, "Sheet of a workbook to read; else the one with the most cells."] = None

    @property
    def has_ids(self) -> bool:
        return self.id_column not in (None, "", "none")

    def __post_init__(self) -> None:
        if self.time_zone and not parse_zone(self.time_zone):
            raise ValueError('"time_zone" must be a name such as Europe/Berlin, or an offset such as +01:00')
        if not 1e-9 < self.rate < math.inf:
            raise ValueError('"rate" must be above 0')
        if self.delimiter not in (None, *DELIMITER_NAMES) and (
            len(self.delimiter or "") != 1 or self.delimiter in ('"', "\r", "\n")
        ):
            raise ValueError('"delimiter" must be one character other than a quote, or "tab" or "space"')
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise ValueError('"encoding" must name a text encoding, such as utf-8 or cp1252') from None


def option(key: str) -> str:
    """Name a setting so that users of the command line and of a config both know it."""
    return f"--{key.replace('_', '-')} ({key} in a config)"
