"""The `dsmr` format has the telegrams of a smart meter's P1 port, as in the Low Countries and Scandinavia.

A telegram is `/` and the meter's name, lines such as `1-0:1.7.0(00.350*kW)`, and `!`. From DSMR 4 on, a
CRC-16/ARC of all that follows in hex. DSMR 2.2 and 3 have none.
"""

import re
from collections.abc import Iterator

from edgewatch.agent.formats.telegrams import Telegram, TelegramFramer, TelegramParser
from edgewatch.agent.traits import Meaning

_HEADER = re.compile(rb"/[A-Za-z]{3}[ -~]{0,96}\r?\n")
_CRC = re.compile(rb"[0-9A-Fa-f]{1,4}")
"""Some meters leave out its leading zeros."""
_HAS_CRC = b"1-3:0.2.8("
"""This line gives the version, and came with the CRC."""
_LINE = re.compile(r"\d-(?P<channel>\d):(?P<code>\d{1,3}\.\d{1,3}\.\d{1,3})(\*255)?(\([^()]*\))+")
_VALUE = re.compile(r"(?P<number>[-+]?\d{1,15}(\.\d{1,9})?)(\*(?P<unit>[A-Za-z]\w{0,7}))?", re.ASCII)

_DEVICE_TYPE = "24.1.0"
_DEVICE_READINGS = ("24.2.1", "24.2.3", "24.3.0")
_DEVICES = {3: "gas", 4: "heat", 6: "warm_water", 7: "water", 12: "heat"}
"""These are the M-Bus device types of the meters that may hang on channels 1 to 4."""
_DEVICE_UNITS = {"gas": "m³", "heat": "GJ", "warm_water": "m³", "water": "m³"}

_FIELDS: dict[str, tuple[str, str | None]] = {
    "1.7.0": ("power_import", "kW"),
    "2.7.0": ("power_export", "kW"),
    "3.7.0": ("reactive_power_import", "kvar"),
    "4.7.0": ("reactive_power_export", "kvar"),
    "16.7.0": ("power", "kW"),
    "1.4.0": ("average_demand", "kW"),
    "1.6.0": ("peak_demand", "kW"),
    "1.8.0": ("energy_import", "kWh"),
    "2.8.0": ("energy_export", "kWh"),
    "3.8.0": ("reactive_energy_import", "kvarh"),
    "4.8.0": ("reactive_energy_export", "kvarh"),
    "13.7.0": ("power_factor", None),
    "14.7.0": ("frequency", "Hz"),
    "96.14.0": ("tariff", None),
    "96.7.21": ("power_failures", None),
    "96.7.9": ("long_power_failures", None),
}
"""This gives each OBIS code's series and unit. A phase's codes are the total's, plus 20 for each phase."""
for _tariff in range(1, 5):
    _FIELDS[f"1.8.{_tariff}"] = f"energy_import_t{_tariff}", "kWh"
    _FIELDS[f"2.8.{_tariff}"] = f"energy_export_t{_tariff}", "kWh"
for _phase in range(1, 4):
    _FIELDS |= {
        f"{20 * _phase + quantity}.{rest}": (f"{name}_l{_phase}", unit)
        for quantity, rest, name, unit in (
            (1, "7.0", "power_import", "kW"),
            (2, "7.0", "power_export", "kW"),
            (3, "7.0", "reactive_power_import", "kvar"),
            (4, "7.0", "reactive_power_export", "kvar"),
            (11, "7.0", "current", "A"),
            (12, "7.0", "voltage", "V"),
            (12, "32.0", "voltage_sags", None),
            (12, "36.0", "voltage_swells", None),
        )
    }
_UNITS = dict(_FIELDS.values())
_UNWATCHED = ("tariff", "average_demand", "peak_demand")
"""The default set leaves out these figures for the bill, which jump by the calendar."""


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = (crc >> 1) ^ (crc & 1) * 0xA001
    return crc


_CRC_TABLE = tuple(map(_crc_of_byte, range(256)))


def crc16(data: bytes) -> int:
    """Return CRC-16/ARC: x^16 + x^15 + x^2 + 1, lowest bit first, from 0."""
    crc = 0
    for byte in data:
        crc = (crc >> 8) ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc


class DsmrFramer(TelegramFramer):
    """Once a meter has sent a good CRC, a telegram that lacks one is damaged."""

    opening = re.compile(rb"[\r\n\0]/[A-Za-z]{3}[ -~]{0,96}\r\n\r\n\d-\d:")
    _end = re.compile(rb"![^\r\n!]{0,4}[\r\n]")
    _most_bytes = 8192
    _has_crc = False

    def _check(self, piece: bytes) -> Iterator[Telegram]:
        if not (headers := list(_HEADER.finditer(piece))):
            yield Telegram(piece, [], "a DSMR telegram with no header")
            return
        header = headers[-1]
        if remains := piece[: header.start()].strip(b"\r\n\0"):
            yield Telegram(remains, [], "an unfinished DSMR telegram")
        end = piece.rindex(b"!")
        body, crc = piece[header.start() : end + 1], piece[end + 1 : -1]
        if crc:
            is_sound = bool(_CRC.fullmatch(crc)) and int(crc, 16) == crc16(body)
            self._has_crc |= is_sound
        else:
            is_sound = not (self._has_crc or _HAS_CRC in body)
        lines = list(filter(None, piece[header.end() : end].splitlines()))
        yield Telegram(piece[header.start() :], lines, "" if is_sound else "bad DSMR checksum")


class DsmrParser(TelegramParser):
    """This parser names the usual codes. Any other value that has a unit is named as in `obis_9_7_0`."""

    _framer_class = DsmrFramer
    ending = b"\n"

    @staticmethod
    def meaning(field: str) -> Meaning | None:
        unit = _UNITS.get(field) or _DEVICE_UNITS.get(field.rpartition("_")[0])
        if field in _UNWATCHED:
            return Meaning(unit, "ignore")
        return Meaning(unit) if unit else None

    def _read(self, lines: list[bytes]) -> dict[str, float]:
        samples = {}
        devices: dict[str, str] = {}
        # Before DSMR 4, a gas reading stands on a line of its own, below its code.
        for line in b"\n".join(lines).replace(b"\n(", b"(").decode("latin-1").split("\n"):
            match = _LINE.fullmatch(line)
            if not match or not (value := _VALUE.fullmatch(line[line.rindex("(") + 1 : -1])):
                continue
            code, channel, number, unit = match["code"], match["channel"], value["number"], value["unit"]
            if code == _DEVICE_TYPE:
                devices[channel] = _DEVICES.get(int(float(number)), "meter")
            elif code in _DEVICE_READINGS:
                if unit or "(m3)" in line:  # A channel with no meter has a reading with no unit.
                    samples[f"{devices.get(channel, 'meter')}_{channel}"] = float(number)
            elif code in _FIELDS:
                name, usual_unit = _FIELDS[code]
                samples.setdefault(name, _converted(number, unit or "", usual_unit or ""))
            elif unit and line.count("(") == 1:
                samples.setdefault(f"obis_{code.replace('.', '_')}", float(number))
        return samples


def _converted(number: str, unit: str, usual_unit: str) -> float:
    """Some meters count in W or MWh what others count in kW or kWh."""
    if usual_unit.startswith("k") and unit.removeprefix("M").lower() == usual_unit[1:].lower():
        return float(f"{number}e{3 if unit.startswith('M') else -3}")
    return float(number)
