"""This module reads dates and times of day, in the spellings that loggers and spreadsheets use."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime, tzinfo
from functools import lru_cache

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording.notes import quote
from edgewatch.agent.recording.settings import DateOrder, option
from edgewatch.agent.recording.zones import EPOCH, ZONE, from_wall_clock, is_doubtful, parse_zone

DAY_S = 86_400

_LONGEST_TIME = 100
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:|\d{8}T\d{4}")
_CLOCK = re.compile(
    r"(?<![\d:])T?(?P<hour>[01]?\d|2[0-4]):(?P<minute>[0-5]\d)(:(?P<second>([0-5]\d|60)([.,]\d+)?))?"
    rf"(\s*+(?P<half>[ap])\.?m\.?(?![a-z]))?\s*+((?P<zone>{ZONE})( ?[(\[]?{ZONE}[)\]]?)?)?",
    re.IGNORECASE,
)
_DATE = re.compile(
    r"((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) *(?P<b>\d\d?|[a-z]{3,9})[-/., ]+(?P<c>\d{1,4})",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:([0-2]\d)([0-5]\d)([0-5]\d)?)?")


def parse_time(text: str) -> float:
    """Return the Unix seconds of an ISO 8601 time, which is UTC if it has no zone, or of a number."""
    try:
        seconds = float(text)
    except ValueError:
        seconds = _iso(text.strip())
    if not math.isfinite(seconds):
        raise ValueError(f"{quote(text)} is not a time; write it like 2024-01-31T12:00:00Z or 1706702400")
    return seconds


def parse_moment(text: str, date_order: DateOrder | None, zone: tzinfo | None = None) -> float:
    """Return the Unix seconds of a date with or without a time of day, or NaN.

    `zone` is for a time that has none, or only a doubtful abbreviation.
    """
    if _ISO.match(text) and not math.isnan(seconds := _iso(text, zone)):
        return seconds
    if len(text) > _LONGEST_TIME:
        return math.nan
    if clock := _CLOCK.search(text):
        wall = _midnight(_without(clock), date_order) + _since_midnight(clock)
        is_own = clock["zone"] and not (zone and is_doubtful(clock["zone"]))
        return from_wall_clock(wall, parse_zone(clock["zone"]) if is_own else zone)
    if compact := _COMPACT.fullmatch(text):
        return _iso("{}-{}-{}T{}:{}:{}".format(*compact.groups("00")), zone)
    return from_wall_clock(_midnight(text, date_order), zone)


def parse_clock(text: str) -> float:
    """Return the seconds since midnight of a time of day, or NaN."""
    if not (clock := _CLOCK.fullmatch(text)):
        return math.nan
    return from_wall_clock(_since_midnight(clock), parse_zone(clock["zone"]) if clock["zone"] else None)


def zone_of(text: str) -> str:
    """Return the zone that a time gives, as it is written, or nothing."""
    clock = _CLOCK.search(text[:_LONGEST_TIME])
    return (clock and clock["zone"]) or ""


def is_moment(text: str) -> bool:
    return not (math.isnan(parse_moment(text, "dmy")) and math.isnan(parse_moment(text, "mdy")))


def needs_date_order(text: str) -> bool:
    """Tell whether a date is all digits and does not start with a full year."""
    date = _match_date(text)
    return bool(date and date["a"].isdigit() and date["b"].isdigit() and len(date["a"]) <= 2)


def has_short_year(text: str) -> bool:
    date = _match_date(text)
    return bool(date and needs_date_order(text) and len(date["c"]) == 2)


def find_date_order(stamps: Iterable[tuple[int, str]], remarks: list[str] | None = None) -> DateOrder:
    """Go through dates and their line numbers until one can be read in only one way.

    Failing that, and if a remark can say so, take the order in which the times run on through midnight.
    """
    doubt = None
    smooth: set[DateOrder] = set()
    last_text = last_date = ""
    for line_number, text in stamps:
        date = _match_date(text)
        if not (date and needs_date_order(text) and is_moment(text)):
            continue
        first, second = int(date["a"]), int(date["b"])
        if second > 12:
            return "mdy"
        if first > 12 or date["mark"] == ".":  # Nobody writes the month first with dots.
            return "dmy"
        if first != second and not doubt:
            doubt = f"line {line_number}: {quote(date[0])} may have the day or the month first"
        if last_date and date[0] != last_date:
            steps = {order: parse_moment(text, order) - parse_moment(last_text, order) for order in _ORDERS}
            smooth |= {order for order, step in steps.items() if abs(step) < DAY_S / 2}
        last_text, last_date = text, date[0]
    if doubt and len(smooth) == 1 and remarks is not None:
        order = smooth.pop()
        remarks.append(f"{doubt}, and {order} leaves no gap at midnight; if not, set {option('date_order')}")
        return order
    if doubt:
        raise InputError(f"{doubt}; set {option('date_order')} to dmy or mdy")
    return "dmy"


def _iso(text: str, zone: tzinfo | None = None) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return math.nan
    if moment.tzinfo:
        return moment.timestamp()
    seconds = (moment - EPOCH).total_seconds()
    return from_wall_clock(seconds, zone) if zone else seconds


def _without(clock: re.Match[str]) -> str:
    return f"{clock.string[: clock.start()].removesuffix('T')} {clock.string[clock.end() :]}".strip(" ,_-")


def _match_date(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST_TIME:
        return None
    clock = _CLOCK.search(text)
    return _DATE.fullmatch(_without(clock) if clock else text)


def _since_midnight(clock: re.Match[str]) -> float:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] in "pP" else 0)
    return hour * 3600 + int(clock["minute"]) * 60 + float((clock["second"] or "0").replace(",", "."))


def _midnight(text: str, date_order: DateOrder | None) -> float:
    date = _DATE.fullmatch(text)
    return _date_seconds(date["a"], date["b"], date["c"], date_order) if date else math.nan


@lru_cache(maxsize=64)
def _date_seconds(a: str, b: str, c: str, date_order: DateOrder | None) -> float:
    if a.isalpha():
        month, day, year = a, b, c
    elif len(a) == 4 or (date_order == "ymd" and len(c) <= 2):
        year, month, day = a, b, c
    elif b.isalpha() or date_order == "dmy":
        day, month, year = a, b, c
    elif date_order == "mdy":
        month, day, year = a, b, c
    else:
        return math.nan
    try:
        month_number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
        century = {4: 0, 2: 2000 if int(year) < 69 else 1900}[len(year)]  # The pivot is that of POSIX.
        return datetime(century + int(year), month_number, int(day), tzinfo=UTC).timestamp()
    except (KeyError, ValueError):
        return math.nan
