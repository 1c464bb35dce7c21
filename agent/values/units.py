"""This module reads a number with its unit, and converts between the prefixes of a unit.

Only known units count, so that `1st floor` and `12AB` stay text.
"""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from edgewatch.agent.values.numbers import DecimalMark, Text, parse_number

_SI = {"p": -12, "n": -9, "µ": -6, "u": -6, "m": -3, "k": 3, "M": 6, "G": 9, "T": 12}
_WITH_SI = (
    *("V", "A", "W", "VA", "var", "VAr", "VAR", "Wh", "VAh", "varh", "Ah", "J", "Hz", "Ω", "ohm", "Ohm", "S"),
    *("Pa", "bar", "N", "Nm", "g", "m", "s", "L", "l", "T", "Sv", "lm", "lx"),
)
_WITH_IEC = ("B", "b", "bit", "bps", "Bps")
_PLAIN = (
    *("%", "%RH", "%rH", "RH", "‰", "°", "°C", "°F", "deg", "rad", "ppm", "ppb", "lux", "rpm", "RPM", "bpm"),
    *("dB", "dBm", "dBA", "psi", "inHg", "mmHg", "atm", "mph", "kph", "kn", "kt", "in", "ft", "mi", "lb"),
    *("lbs", "oz", "gal", "m²", "m³", "pH", "NTU", "Bq", "cpm", "CPM", "ops", "req", "io", "p", "c"),
)
_SCALES: dict[str, tuple[str, Decimal]] = {
    "": ("", Decimal(1)),
    **{unit: (unit, Decimal(1)) for unit in (*_WITH_SI, *_WITH_IEC, *_PLAIN)},
    **{prefix + unit: (unit, Decimal(10) ** power) for unit in _WITH_SI for prefix, power in _SI.items()},
    **{
        prefix + unit: (unit, Decimal(step) ** power)
        for unit in _WITH_IEC
        for power, letter in enumerate("KMGTP", 1)
        for prefix, step in ((letter, 1000), (letter.replace("K", "k"), 1000), (f"{letter}i", 1024))
    },
    "hPa": ("Pa", Decimal(100)),
    "cm": ("m", Decimal("0.01")),
    "dL": ("L", Decimal("0.1")),
    "KW": ("W", Decimal(1000)),
    "KWh": ("Wh", Decimal(1000)),
    "kwh": ("Wh", Decimal(1000)),
    **{
        word: ("s", Decimal(seconds))
        for words, seconds in (
            (("sec", "second", "seconds"), 1),
            (("min", "mins", "minute", "minutes"), 60),
            (("h", "hr", "hour", "hours"), 3600),
            (("d", "day", "days"), 86_400),
            (("week", "weeks"), 604_800),
        )
        for word in words
    },
    # Dashboards shorten plain counts like this. A series that is all in kelvin is never converted.
    **{word: ("", Decimal(1000) ** power) for power, word in enumerate(("K", "Mil", "Bil", "Tri"), 1)},
}
"""This gives each unit's base unit, and how many of that it is."""
_SPELLINGS = str.maketrans({"\N{GREEK SMALL LETTER MU}": "µ", "\N{OHM SIGN}": "Ω", "℃": "°C", "℉": "°F"})
_DEGREES = re.compile(r"(?:[°*º˚]|Â°|deg)? ?([CF])")
_QUANTITY = re.compile(r"([-+\N{MINUS SIGN}]?[\d.,'\s]*+(?:[eE][-+]?\d++)?|-?(?i:nan|inf|ovf))(.{1,16})")


class Quantity(NamedTuple):
    number: float
    """This is NaN for a missing sample."""
    unit: str
    """This is empty for a plain number."""

    def to(self, unit: str) -> float | None:
        """Return the number in `unit`, or None if that measures something else."""
        if unit == self.unit or math.isnan(self.number):
            return self.number
        base, size = _scale(self.unit)
        wanted_base, wanted_size = _scale(unit)
        if base != wanted_base:
            return None
        # In decimal, 1.21 kW is exactly the 1210 W that another row may give.
        number = float(Decimal(repr(self.number)) * size / wanted_size)
        return number if math.isfinite(number) else math.nan


def known_unit(text: str) -> str | None:
    """Return the usual spelling of a unit such as `kW`, `*C` or `µg/m3`, or None if it is not one."""
    text = text.strip().translate(_SPELLINGS)
    if degrees := _DEGREES.fullmatch(text):
        return f"°{degrees[1]}"
    parts = [{"m2": "m²", "m3": "m³"}.get(part, part) for part in text.replace("^", "").split("/", 1)]
    is_known = all(part and (part in _SCALES or part in ("s2", "s²")) for part in parts)
    return "/".join(parts) if is_known and text not in ("p", "c", "io", "s2", "s²") else None


def split_quantity(cell: str) -> tuple[str, str]:
    """Take `1.21 kW` apart. A cell that is not a number and a known unit comes back whole, with no unit."""
    match = None if type(cell) is Text else _QUANTITY.fullmatch(cell.strip())
    if match and (number := match[1].strip()) and number[-1].isalnum() and (unit := known_unit(match[2])):
        return number, unit
    return cell, ""


def parse_quantity(cell: str, decimal: DecimalMark | None = None) -> Quantity | None:
    """Read all that `parse_number` reads, and also a number with a unit, as it is written."""
    if (number := parse_number(cell, decimal)) is not None:
        return Quantity(number, "")
    digits, unit = split_quantity(cell)
    return Quantity(number, unit) if unit and (number := parse_number(digits, decimal)) is not None else None


def base_unit(unit: str) -> str:
    """Return the unit with no prefix, such as `W` for `kW`."""
    return _scale(unit)[0]


def common_unit(units: Iterable[str]) -> str:
    """Choose a column's unit from those of its cells: the only one, or else the first one's base unit."""
    found = list(dict.fromkeys(units))
    if "" in found and any(_scale(unit)[0] for unit in found):
        found.remove("")
    return _scale(found[0])[0] if len(found) > 1 else next(iter(found), "")


def _scale(unit: str) -> tuple[str, Decimal]:
    above, slash, below = unit.partition("/")
    base, size = _SCALES.get(above, (above, Decimal(1)))
    return base + slash + below, size
