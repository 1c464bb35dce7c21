"""This module tells a user whose lines are refused which format would read them."""

import re

from edgewatch.agent.formats import FORMATS
from edgewatch.agent.formats.lines import decode
from edgewatch.agent.formats.settings import FormatSettings
from edgewatch.agent.values.influx import is_surely_influx

_SELF_DESCRIBING = ("json", "mysensors", "influx", "labels")
_PROTOCOLS = {
    "nmea": re.compile(rb"[$!][A-Z]{5},[ -~]*\*[0-9A-F]{2}"),
    "vedirect": re.compile(rb"PID\t0x[0-9A-F]+|Checksum\t.?|(VPV|PPV|SOC|TTG|H\d\d?)\t-?\d+", re.DOTALL),
    "dsmr": re.compile(rb"\d-\d:\d+\.\d+\.\d+(\*255)?\([ -~]*\)"),
}
"""One line of a telegram cannot be read alone, but it shows what it is a part of."""


def format_advice(line: bytes, current: str) -> str | None:
    """Return a sentence that names another format, if one reads such lines with no further settings."""
    if name := next((name for name, mark in _PROTOCOLS.items() if mark.fullmatch(line)), None):
        if current == "regex":  # A pattern picks its lines from these, and refuses the rest by design.
            return None
    else:
        name = next((name for name in _SELF_DESCRIBING if _reads(name, line)), None)
    if name in (None, current):
        return None
    return f'these lines look like format = "{name}". Set that, and leave "fields" out'


def _reads(name: str, line: bytes) -> bool:
    if name == "influx":
        return is_surely_influx(decode(line))
    return bool(FORMATS[name](FormatSettings()).feed(line + b"\n").records)
