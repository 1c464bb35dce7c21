"""This module reads the number in a file, by the conventions of the Linux sysfs ABI."""

import math
import re
from pathlib import Path

from edgewatch.agent.sources.common.one_wire import HWMON_NAME, degrees

_PAGE_BYTES = 4096
_W1_SLAVE = re.compile(
    r"(?P<scratchpad>[0-9a-f ]+): crc=\w\w (?P<verdict>YES|NO)\s[^t]*t=(?P<value>-?\d{1,9})"
)
_IIO = re.compile(r"(?P<channel>in_(?P<kind>[a-z]+).*)_(?P<stage>raw|input)")
_IIO_THOUSANDTHS = ("voltage", "altvoltage", "current", "power", "temp", "humidityrelative")
_HWMON = re.compile(r"(?P<channel>(?P<kind>[a-z]+)\d+)_(input|average)")
_HWMON_DIVISORS = {"temp": 1e3, "in": 1e3, "curr": 1e3, "humidity": 1e3, "power": 1e6, "energy": 1e6}
_UNITS = {
    **dict.fromkeys(("in", "voltage", "altvoltage"), "V"),
    **dict.fromkeys(("curr", "current"), "A"),
    **dict.fromkeys(("humidity", "humidityrelative"), "%"),
    "temp": "°C",
    "power": "W",
    "energy": "J",
    "fan": "rpm",
    "pressure": "kPa",
    "illuminance": "lx",
}


def read_text(path: Path) -> str:
    with path.open("rb") as file:
        return (file.read(_PAGE_BYTES) or b"").decode(errors="replace").strip()


def read_value(path: Path) -> float:
    """Return a finite number, in plain units where the file's type is known.

    Raises OSError or ValueError.
    """
    if path.name == "w1_slave":
        return degrees(parse_w1_slave(read_text(path)), path)
    value = _number(path)
    if path.name == "temperature" and path.with_name("w1_slave").exists():
        return degrees(value, path)
    if path.name == "temp" and path.parent.name.startswith("thermal_zone"):
        return value / 1000
    if iio := _IIO.fullmatch(path.name):
        return _iio(path, iio, value)
    if hwmon := _HWMON.fullmatch(path.name):
        if _first_number(path.parent, [f"{hwmon['channel']}_fault"]):
            raise ValueError("the chip reports a fault")
        if _is_one_wire(path.parent):
            return degrees(value, path)
        return value / _HWMON_DIVISORS.get(hwmon["kind"], 1)
    return value


def unit_of(path: Path) -> str | None:
    """Return the unit of what `read_value` gives for a file, where its name tells."""
    if path.name in ("w1_slave", "temperature") and path.with_name("w1_slave").exists():
        return "°C"
    if path.name == "temp" and path.parent.name.startswith("thermal_zone"):
        return "°C"
    if iio := _IIO.fullmatch(path.name):
        has_scale = any(path.with_name(f"{owner}_scale").is_file() for owner in _owners(iio))
        return _UNITS.get(iio["kind"]) if has_scale or iio["stage"] == "input" else None
    hwmon = _HWMON.fullmatch(path.name)
    return _UNITS.get(hwmon["kind"]) if hwmon else None


def parse_w1_slave(text: str) -> float:
    """Return the temperature in thousandths of a degree."""
    if not (match := _W1_SLAVE.fullmatch(text)):
        raise ValueError("it holds no temperature")
    if match["verdict"] == "NO":
        raise ValueError("bad CRC. Check the wiring and the pull-up")
    if not match["scratchpad"].strip("0 "):  # Nine zeros have a valid CRC.
        raise ValueError("all zeros: the data line is held low")
    return float(match["value"])


def _is_one_wire(chip: Path) -> bool:
    return (chip / "name").is_file() and read_text(chip / "name") == HWMON_NAME


def _iio(path: Path, name: re.Match[str], value: float) -> float:
    if name["stage"] == "raw":
        owners = _owners(name)  # Their attributes can change while we run.
        value += _first_number(path.parent, [f"{owner}_offset" for owner in owners]) or 0
        if (scale := _first_number(path.parent, [f"{owner}_scale" for owner in owners])) is None:
            return value
        if not math.isfinite(value := value * scale):
            raise ValueError("its scale is out of range")
    return value / 1000 if name["kind"] in _IIO_THOUSANDTHS else value


def _owners(name: re.Match[str]) -> tuple[str, ...]:
    """Return the prefixes of an IIO channel's attributes. Its own come before the shared ones."""
    return name["channel"], re.sub(r"\d+", "", name["channel"]), f"in_{name['kind']}"


def _first_number(folder: Path, names: list[str]) -> float | None:
    return next((_number(folder / name) for name in names if (folder / name).is_file()), None)


def _number(path: Path) -> float:
    text = read_text(path)
    if re.fullmatch(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", text) and math.isfinite(value := float(text)):
        return value
    raise ValueError(f"{path.name} holds {text[:40]!r}, not a number")
