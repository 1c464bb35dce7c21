"""These functions read what a device's own words say of a field: its name, its unit, and its role."""

import re
from collections.abc import Iterable

from edgewatch.agent.sources.common.calibrated import is_unit
from edgewatch.agent.values.names import series_name

_LONGEST_NAME = 48
_BRACKETED = re.compile(r"(.*?)[(\[]\s*([^()\[\]]*?)\s*[)\]]\s*")
_SUFFIXES = {"C": "°C", "F": "°F", "pct": "%", "percent": "%", "km_h": "km/h", "m_s": "m/s", "deg": "°"} | {
    unit: unit
    for unit in re.split(" ", "V mV A mA W kW Wh kWh Pa hPa kPa bar Hz mm cm kg ppm ppb lux rpm dBm")
}
_ID = re.compile(r"(.*[_.-])?id|(node|mote|device|dev|sensor|station)id|node|mote|addr|address|mac", re.I)
_ID_IF_TEXT = ("model", "device", "sensor", "station", "name")
"""These name a device if they hold words. `sensor: 512` is a reading."""


def as_unit(text: str) -> str | None:
    """Return the unit that this text spells, if a config can hold it."""
    text = re.sub(r"^[*º°] ?(?=[CF]$)", "°", text.strip())
    return text if is_unit(text) and re.match(r"[^\W\d_]|[%°]", text) and "\ufffd" not in text else None


def is_known_unit(word: str) -> bool:
    """Return whether a word is surely a unit, and not a label. A single letter may be either."""
    return word.startswith(("%", "°", "º", "*")) or (len(word) > 1 and word in _SUFFIXES)


def split_unit(label: str) -> tuple[str, str | None]:
    """Take `Temp (°C)` apart. For `temperature_C`, the unit stays in the name too."""
    if (match := _BRACKETED.fullmatch(label[:200])) and (unit := as_unit(match[2])):
        return match[1], unit
    return label, next((unit for end, unit in _SUFFIXES.items() if label.endswith(f"_{end}")), None)


def is_id(name: str, *, holds_text: bool) -> bool:
    return bool(_ID.fullmatch(name)) or (holds_text and name.lower() in _ID_IF_TEXT)


def field_names(labels: Iterable[str]) -> list[str]:
    """Make the labels into distinct names. A blank one is named after its place."""
    labels = list(labels)
    names: list[str] = []
    for place, label in enumerate(labels, 1):
        name = series_name(label.replace(".", " "))[:_LONGEST_NAME]
        name = name or (f"value{place}" if len(labels) > 1 else "value")
        while name in names:
            name = f"{name}_{place}"
        names.append(name)
    return names
