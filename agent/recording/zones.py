"""This module reads time zones: offsets, abbreviations and IANA names, in a cell, a header or an option."""

import math
import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

EPOCH = datetime(1970, 1, 1)

_ABBREVIATIONS = {
    -10: "HST",
    -9: "AKST HDT",
    -8: "PST AKDT",
    -7: "MST PDT",
    -6: "CST MDT",
    -5: "EST CDT",
    -4: "AST EDT",
    -3.5: "NST",
    -3: "ADT BRT ART",
    -2.5: "NDT",
    0: "Z UTC GMT WET",
    1: "CET MEZ WEST BST WAT",
    2: "CEST MESZ EET SAST CAT",
    3: "EEST MSK EAT IDT",
    5: "PKT",
    5.5: "IST",
    7: "WIB ICT",
    8: "AWST HKT SGT PHT WITA",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
_HOURS = {name: hours for hours, names in _ABBREVIATIONS.items() for name in names.split()}
_SHARED = ("CST", "CDT", "IST", "AST", "BST")
"""These also stand for China, Cuba, Ireland or Israel, Arabia, and Bangladesh."""
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)
_AREA = r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US)/[\w/+-]{2,30}+"
_NAMED = rf"(?i:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?|{_AREA}|(?:{'|'.join(_HOURS)})\b"

ZONE = rf"(?-i:{_NAMED}|(?i:UTC|GMT|Z)\b|[-+]\d\d:?(?:\d\d)?|(?!OCT|SAT|SEPT)[A-Z]{{2,4}}T\b)"
"""This pattern matches a zone after a time of day, and also an abbreviation that is not known."""

_IN_NAME = re.compile(rf"(?<![A-Za-z])(?:[A-Z]{{3,4}}/[A-Z]{{3,4}}\b|{_NAMED})")
_SEASONS = {
    "EST/EDT": "America/New_York",
    "CST/CDT": "America/Chicago",
    "MST/MDT": "America/Denver",
    "PST/PDT": "America/Los_Angeles",
    "GMT/BST": "Europe/London",
    "CET/CEST": "Europe/Berlin",
    "EET/EEST": "Europe/Helsinki",
}


@lru_cache(maxsize=64)
def parse_zone(text: str) -> tzinfo | None:
    """Return the zone that `+01:00`, `GMT-5`, `CET` or `Europe/Berlin` stands for, or None."""
    if text.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[text.upper()]))
    try:
        if offset := _OFFSET.fullmatch(text):
            span = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-span if offset[1] == "-" else span)
        return ZoneInfo(_SEASONS.get(text, text))
    except (ValueError, KeyError, OSError):
        return None


def is_doubtful(text: str) -> bool:
    """Tell whether a zone is not known, or has a name that several share."""
    return text in _SHARED or not parse_zone(text)


def zone_in_name(name: str) -> str:
    """Return the zone in a header such as `Date Time, GMT-05:00`, or nothing."""
    return found[0] if (found := _IN_NAME.search(name[:200])) and found[0] != "Z" else ""


def from_wall_clock(seconds: float, zone: tzinfo | None) -> float:
    """Turn what a clock in this zone showed, counted as if it were UTC, into Unix seconds."""
    if zone is None or math.isnan(seconds):
        return seconds
    try:
        offset = zone.utcoffset(EPOCH + timedelta(seconds=seconds))
    except OverflowError:
        return math.nan
    return seconds - (offset.total_seconds() if offset else 0)
