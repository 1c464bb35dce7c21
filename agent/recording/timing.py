"""This module finds which columns give a row its time, and how to read them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording.columns import Column, ColumnType, pick
from edgewatch.agent.recording.notes import quote
from edgewatch.agent.recording.settings import DateOrder, ReadSettings, TimeUnit, option
from edgewatch.agent.recording.times import (
    DAY_S,
    find_date_order,
    has_short_year,
    is_moment,
    needs_date_order,
    parse_clock,
    parse_moment,
    zone_of,
)
from edgewatch.agent.recording.zones import ZONE, from_wall_clock, is_doubtful, parse_zone, zone_in_name
from edgewatch.agent.values.numbers import DecimalMark, parse_number
from edgewatch.agent.values.units import parse_quantity, split_quantity

Scan = Callable[[Sequence[Column]], Iterable[tuple[int, str]]]
"""A scan goes through the whole file, and gives each line's number and its text in these columns."""

TIME_NAME = re.compile(r"[_@]?(time|time[ _]?stamp|date|date[ _/]?time)", re.IGNORECASE)
# These may also name a temperature or a latency, so they count only if the numbers rise.
_POSSIBLE_TIME_NAME = re.compile(
    r"(time|time[ _]?stamp|(?-i:t)|ts|zeit|temps|tiempo|(elapsed|unix)([ _]?time(stamp)?)?|"
    r"(?=sec|millis|micros|ms))[ _(\[/]*"
    r"(?P<unit>s|secs?|seconds?|[mnuµμ]s|millis|micros|utc)?(econds)?[)\]]?",
    re.IGNORECASE,
)
_ZONED_NAME = re.compile(r"(time|time[ _]?stamp|date[ _/-]?time)\b", re.IGNORECASE)
_AFTER_CLOCK = re.compile(rf"[AaPp][Mm]|(?![-+]){ZONE}|[-+](0\d|1[0-4]):?(00|30|45)")
_PLAIN_ISO = re.compile(
    r"(?>(?:(?:19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?Z?(?:\n|\Z))+)(?<!\n)", re.ASCII
)
_UNIT_NAMES: dict[str, TimeUnit] = {"ms": "ms", "millis": "ms", "us": "us", "micros": "us", "ns": "ns"}
_PER_SECOND: dict[TimeUnit, float] = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_SPREADSHEET_DAYS = (32_874, 54_789)  # These are the years 1990 to 2050.
_SPREADSHEET_EPOCH_DAYS = 25_569


class TimeBase(NamedTuple):
    """A header may give the first time, and the seconds that each count of the time column stands for."""

    start_s: float
    step_s: float | None = None


@dataclass(frozen=True)
class Timing:
    """A timing names the columns that hold the time, and says how they are written."""

    columns: Sequence[Column] = ()
    column_type: ColumnType = ColumnType.EMPTY
    unit: TimeUnit = "s"
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    zone: tzinfo | None = None
    base: TimeBase | None = None

    @property
    def is_count(self) -> bool:
        """This is true if the time, where there is one, is a number to divide by `per_second`."""
        return self.column_type in (ColumnType.NUMBER, ColumnType.EMPTY) and self.unit != "days"

    @property
    def per_second(self) -> float:
        return _PER_SECOND[self.unit]

    def parse(self, text: str) -> float:
        """Return the seconds that the text of the time columns stands for, or NaN. With no columns, 0."""
        if self.column_type is ColumnType.DATE:
            return parse_moment(text, self.date_order, self.zone)
        if self.column_type is ColumnType.CLOCK:
            return parse_clock(text)
        if self.column_type is ColumnType.EMPTY:
            return 0.0
        number = parse_number(text, self.decimal)
        if number is None:
            quantity = parse_quantity(text.removeprefix("@"), self.decimal)
            seconds = quantity.to("s") if quantity else None
            return math.nan if seconds is None else seconds
        if self.unit == "days":  # Spreadsheets keep milliseconds; the rest is rounding error.
            return from_wall_clock(round((number - _SPREADSHEET_EPOCH_DAYS) * DAY_S, 3), self.zone)
        return number / self.per_second

    def parse_all(self, texts: Sequence[str]) -> NDArray[np.float64]:
        """Return what `parse` would for each text, and do so at once where they are plain."""
        with suppress(ValueError):
            if (
                self.column_type is ColumnType.DATE
                and not self.zone
                and _PLAIN_ISO.fullmatch("\n".join(texts))
            ):
                moments = np.array([text.removesuffix("Z") for text in texts], "datetime64[us]")
                return moments.astype(np.int64) / 1e6
            if self.is_count and self.decimal != "," and "_" not in "".join(texts):
                return np.fromiter(map(float, texts), np.float64, len(texts)) / self.per_second
        return np.fromiter(map(self.parse, texts), np.float64, len(texts))


class TimeTracker:
    """This completes one pass's times: it numbers rows that have none, and carries a clock past midnight."""

    def __init__(self, timing: Timing, rate: float) -> None:
        self._column_type = timing.column_type
        self._base = timing.base
        self._zone = timing.zone
        self._rate = 1.0 if timing.base else rate
        self._rows = 0
        self._last = math.nan

    def extend(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the final times of some more rows."""
        if self._column_type is ColumnType.EMPTY:
            times = (self._rows + np.arange(len(times), dtype=np.float64)) / self._rate
        elif self._column_type is ColumnType.CLOCK:
            steps = np.diff(times, prepend=self._last if self._rows else times[0])
            # A step back of over half a day is midnight; nearly a day ahead is a late row from before it.
            days = np.where(steps < 0, -np.round(steps / DAY_S), 0) - (steps > DAY_S - 600)
            times = times + DAY_S * np.cumsum(days)
        self._rows += len(times)
        self._last = times[-1]
        if self._base and self._base.step_s:
            # No instrument resolves a femtosecond, so what is below that is rounding error.
            times = np.round(self._base.start_s + np.clip(times, -1e15, 1e15) * self._base.step_s, 15)
        elif self._base:
            times = np.array(
                [from_wall_clock(self._base.start_s + time, self._zone) for time in times.tolist()]
            )
        return times


def find_timing(
    columns: Sequence[Column],
    settings: ReadSettings,
    decimal: DecimalMark | None,
    scan: Scan,
    remarks: list[str],
    base: TimeBase | None = None,
) -> Timing:
    """Work out the timing, and add to `remarks` any guess that the user should know of."""
    if settings.time_column is None and base and base.step_s:
        counts = _numbers(columns[0], decimal) if len(columns) > 1 else []
        is_counted = _rises(counts) and all(count.is_integer() for count in counts)
        return Timing(columns[:1], ColumnType.NUMBER, base=base) if is_counted else Timing(base=base)
    if settings.time_column is None:
        chosen = _choose(columns, decimal, remarks)
        chosen += _rest_of_clock(chosen[-1], columns) if chosen else []
    else:
        chosen = [] if settings.time_column == "none" else pick(columns, settings.time_column, "time_column")
    if not chosen:
        if settings.rate == 1 and settings.time_column is None:
            remarks.append(f"no time found, so rows count as one a second; if not, set {option('rate')}")
        return Timing()
    first = chosen[0]
    stamps = [" ".join(cells) for cells in zip(*(column.cells for column in chosen), strict=True)]
    zone = _find_zone(chosen, stamps, settings, remarks)
    if first.column_type is ColumnType.CLOCK and any(not math.isnan(parse_clock(stamp)) for stamp in stamps):
        timing = Timing(chosen, ColumnType.CLOCK, zone=zone, base=base)
    elif (
        len(chosen) > 1
        or first.column_type is ColumnType.DATE
        or (_is_compact_date(first) and not settings.time_unit)
    ):
        date_order = settings.date_order
        if not date_order and any(map(needs_date_order, stamps)):
            said = len(remarks)
            date_order = find_date_order(scan(chosen), remarks)
            if len(remarks) == said and (short := next(filter(has_short_year, stamps), None)):
                remarks.append(f"{quote(short)} is read as {date_order}; if not, set {option('date_order')}")
        timing = Timing(chosen, ColumnType.DATE, date_order=date_order, zone=zone)
    else:
        unit = settings.time_unit or _find_unit(first, decimal, remarks)
        timing = Timing(chosen, ColumnType.NUMBER, unit, decimal=decimal, zone=zone)
    if not any(math.isfinite(timing.parse(stamp)) for stamp in stamps):
        fix = (
            option("date_order")
            if any(map(needs_date_order, stamps))
            else f'{option("time_column")} to "none"'
        )
        raise InputError(
            f"cannot read {quote(max(stamps, key=bool))} in column {quote(first.name)} as a time; "
            f"write it like 2024-01-31 12:00:00, or set {fix}"
        )
    return timing


def _rest_of_clock(clock: Column, columns: Sequence[Column]) -> list[Column]:
    """Where spaces are the delimiter, `PM` and a zone are columns of their own."""
    following = [column for column in columns if 0 < column.position - clock.position <= 2]
    rest = []
    for column in following if clock.column_type in (ColumnType.CLOCK, ColumnType.DATE) else ():
        has_name = column.is_named and not re.fullmatch("am|pm|(time ?)?zone|tz", column.name, re.IGNORECASE)
        if has_name or 2 * sum(bool(_AFTER_CLOCK.fullmatch(cell)) for cell in column.cells) < len(
            column.cells
        ):
            break
        rest.append(column)
    return rest


def _find_zone(
    chosen: Sequence[Column], stamps: Sequence[str], settings: ReadSettings, remarks: list[str]
) -> tzinfo | None:
    """Return the zone of the times that have none."""
    if settings.time_zone:
        return parse_zone(settings.time_zone)
    named = next(filter(None, (zone_in_name(column.name) for column in chosen)), "")
    written = zone_of(stamps[len(stamps) // 2]) if stamps else ""
    if (name := written or named) and is_doubtful(name):
        taken = parse_zone(name) or "UTC"
        remarks.append(f"the zone {quote(name)} is read as {taken}; if not, set {option('time_zone')}")
    return parse_zone(named) if named else None


def _choose(columns: Sequence[Column], decimal: DecimalMark | None, remarks: list[str]) -> list[Column]:
    dates = [
        c for c in columns if c.column_type is ColumnType.DATE or (_is_time_name(c) and _is_compact_date(c))
    ]
    clocks = [column for column in columns if column.column_type is ColumnType.CLOCK]
    dates.sort(key=lambda column: not _is_time_name(column))
    for date in dates:
        if any(":" in cell or (len(cell) in (12, 14) and cell.isdigit()) for cell in date.cells):
            return [date]
    if dates and clocks:
        return [dates[0], min(clocks, key=lambda clock: abs(clock.position - dates[0].position - 0.5))]
    filled = [column for column in columns if column.column_type is not ColumnType.EMPTY]
    for column in filled:
        if column not in dates and _is_time_name(column):
            return [column]
    for column in filled:
        numbers = _numbers(column, decimal)
        is_first = column is filled[0] and len(filled) > 1
        is_named_so = _POSSIBLE_TIME_NAME.fullmatch(column.name) or (is_first and column.unit in _PER_SECOND)
        if is_named_so and (_rises(numbers) or (numbers and all(map(is_unix, numbers)))):
            return [column]
        if (
            is_first
            and (_rises(numbers) or _rises(numbers[::-1]))
            and is_unix(numbers[0])
            and not (dates or clocks)
        ):
            remarks.append(_taken_for_time(column))
            return [column]
        if is_first and not column.is_named and _ticks(numbers) and not (dates or clocks):
            if len(numbers) < 100:  # A measurement may rise evenly for a while, but not for long.
                remarks.append(_taken_for_time(column))
            return [column]
    return (dates or clocks)[:1]


def _taken_for_time(column: Column) -> str:
    return f'{quote(column.name)} is read as the time; if it is not, set {option("time_column")} to "none"'


def _find_unit(column: Column, decimal: DecimalMark | None, remarks: list[str]) -> TimeUnit:
    named = _POSSIBLE_TIME_NAME.fullmatch(column.name)
    if named and (unit := _UNIT_NAMES.get(re.sub("[µμ]", "u", (named["unit"] or "").lower()))):
        return unit
    if unit := _UNIT_NAMES.get(column.unit.replace("µ", "u")):
        return unit
    numbers = sorted(_numbers(column, decimal)) or [0.0]
    if _SPREADSHEET_DAYS[0] < numbers[0] and numbers[-1] < _SPREADSHEET_DAYS[1]:
        if "date" in column.name.lower():
            return "days"
        # Whole seconds as fractions of a day have more digits than a logger's seconds do.
        if any(round(n, 6) != n for n in numbers) and all(round(n * DAY_S, 2).is_integer() for n in numbers):
            remarks.append(
                f"times are read as spreadsheet dates; for seconds, set {option('time_unit')} to s"
            )
            return "days"
        remarks.append(f"times are read as seconds; for spreadsheet dates, set {option('time_unit')} to days")
    typical = numbers[len(numbers) // 2]
    return next((unit for unit, count in _PER_SECOND.items() if typical / count < 1e11), "ns")


def _is_time_name(column: Column) -> bool:
    return bool(
        TIME_NAME.fullmatch(column.name) or (_ZONED_NAME.match(column.name) and zone_in_name(column.name))
    )


def _is_compact_date(column: Column) -> bool:
    """Tell 20240131 and 20240131120000 from counts of seconds."""
    lengths = (8, 12, 14) if "date" in column.name.lower() else (12, 14)
    filled = [cell for cell in column.cells if cell.isdigit()]
    return bool(filled) and all(len(cell) in lengths and is_moment(cell) for cell in filled)


def _number(text: str, decimal: DecimalMark | None) -> float:
    # rtl_433 writes the time into a capture as "@0.155s".
    number = parse_number(split_quantity(text.removeprefix("@"))[0], decimal)
    return math.nan if number is None else number


def _numbers(column: Column, decimal: DecimalMark | None) -> list[float]:
    return [number for cell in column.cells if not math.isnan(number := _number(cell, decimal))]


def is_unix(number: float) -> bool:
    return any(1e9 < number / count < 2.5e9 for count in _PER_SECOND.values())


def _rises(numbers: Sequence[float]) -> bool:
    falls = sum(later < earlier for earlier, later in pairwise(numbers))
    return len(numbers) > 1 and numbers[-1] > numbers[0] and falls <= len(numbers) / 10


def _ticks(numbers: Sequence[float]) -> bool:
    """Tell whether numbers rise in even steps, like an instrument's time base and unlike a counter."""
    if len(numbers) < 3 or all(number.is_integer() for number in numbers):
        return False
    steps = sorted(later - earlier for earlier, later in pairwise(numbers))
    usual = steps[len(steps) // 2]
    return sum(abs(step - usual) < usual / 4 for step in steps) >= 0.95 * len(steps)
