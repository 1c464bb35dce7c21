"""The `vedirect` format is the text mode of Victron's VE.Direct: chargers, battery monitors and inverters.

Each field is CR LF, a label, a tab and a value. The last is `Checksum`, whose one byte brings the sum of the
block to 0 modulo 256. A HEX message, from a colon to LF, may come at any point, and is no part of the sum.
"""

import re
from collections.abc import Iterator

from edgewatch.agent.formats.telegrams import Telegram, TelegramFramer, TelegramParser
from edgewatch.agent.traits import Meaning

_HEX_MESSAGE = re.compile(rb":[0-9A-Fa-f]++\r?\n")
_BLOCK = re.compile(rb"(\r\n[!-~]{1,16}\t[ -~]{0,64})*\r\nChecksum\t.", re.DOTALL)
_WHOLE_NUMBER = re.compile(r"[-+]?\d{1,18}|0x[0-9A-Fa-f]{1,16}")
_OTHER_LABEL = re.compile(r"\w+")
_STATES = {"ON": 1, "OFF": 0}
_ENDLESS = ("TTG", -1)
"""A battery that is not being drained has this time to go."""
_NO_MEASUREMENTS = {"PID", "FW", "FWE", "BMV", "HSDS", "MON"}

_VOLTS = 1000, Meaning("V")
_AMPS = 1000, Meaning("A")
_WATTS = 1, Meaning("W")
_AMP_HOURS = 1000, Meaning("Ah")
_KILOWATT_HOURS = 100, Meaning("kWh")
_PER_MILLE = 10, Meaning("%")
_PLAIN = 1, Meaning()
_FIELDS: dict[str, tuple[str, int, Meaning]] = {
    "V": ("battery_voltage", *_VOLTS),
    "V2": ("battery_voltage_2", *_VOLTS),
    "V3": ("battery_voltage_3", *_VOLTS),
    "VS": ("auxiliary_voltage", *_VOLTS),
    "VM": ("midpoint_voltage", *_VOLTS),
    "DM": ("midpoint_deviation", *_PER_MILLE),
    "VPV": ("panel_voltage", *_VOLTS),
    "PPV": ("panel_power", *_WATTS),
    "I": ("battery_current", *_AMPS),
    "I2": ("battery_current_2", *_AMPS),
    "I3": ("battery_current_3", *_AMPS),
    "IL": ("load_current", *_AMPS),
    "LOAD": ("load", *_PLAIN),
    "T": ("battery_temperature", 1, Meaning("°C")),
    "P": ("power", *_WATTS),
    "CE": ("consumed", *_AMP_HOURS),
    "SOC": ("state_of_charge", *_PER_MILLE),
    "TTG": ("time_to_go", 1, Meaning("min")),
    "ALARM": ("alarm", *_PLAIN),
    "RELAY": ("relay", *_PLAIN),
    "AR": ("alarm_reason", *_PLAIN),
    "OR": ("off_reason", *_PLAIN),
    "WARN": ("warning_reason", *_PLAIN),
    "ERR": ("error", *_PLAIN),
    "CS": ("state", *_PLAIN),
    "MODE": ("mode", *_PLAIN),
    "MPPT": ("tracker_mode", *_PLAIN),
    "H1": ("deepest_discharge", *_AMP_HOURS),
    "H2": ("last_discharge", *_AMP_HOURS),
    "H3": ("average_discharge", *_AMP_HOURS),
    "H4": ("charge_cycles", *_PLAIN),
    "H5": ("full_discharges", *_PLAIN),
    "H6": ("total_drawn", *_AMP_HOURS),
    "H7": ("lowest_voltage", *_VOLTS),
    "H8": ("highest_voltage", *_VOLTS),
    "H9": ("since_full_charge", 1, Meaning("s")),
    "H10": ("synchronisations", *_PLAIN),
    "H11": ("low_voltage_alarms", *_PLAIN),
    "H12": ("high_voltage_alarms", *_PLAIN),
    "H13": ("low_auxiliary_alarms", *_PLAIN),
    "H14": ("high_auxiliary_alarms", *_PLAIN),
    "H15": ("lowest_auxiliary_voltage", *_VOLTS),
    "H16": ("highest_auxiliary_voltage", *_VOLTS),
    "H17": ("energy_discharged", *_KILOWATT_HOURS),
    "H18": ("energy_charged", *_KILOWATT_HOURS),
    "H19": ("yield_total", *_KILOWATT_HOURS),
    "H20": ("yield_today", *_KILOWATT_HOURS),
    "H21": ("peak_power_today", *_WATTS),
    "H22": ("yield_yesterday", *_KILOWATT_HOURS),
    "H23": ("peak_power_yesterday", *_WATTS),
    "AC_OUT_V": ("ac_voltage", 100, Meaning("V")),
    "AC_OUT_I": ("ac_current", 10, Meaning("A")),
    "AC_OUT_S": ("ac_power", 1, Meaning("VA")),
    "DC_IN_V": ("input_voltage", 100, Meaning("V")),
    "DC_IN_I": ("input_current", 10, Meaning("A")),
    "DC_IN_P": ("input_power", *_WATTS),
}
"""This gives each label's series, what to divide its value by, and what the result is."""
_UNWATCHED = {"CS", "MPPT", "OR", "TTG", "H1", "H2", "H3", "H7", "H8", "H15", "H16", "H21", "H22", "H23"}
"""The default set leaves out the stages of charging and the device's own statistics, which jump by design."""
_MEANINGS = {
    name: meaning._replace(kind="ignore") if label in _UNWATCHED else meaning
    for label, (name, _, meaning) in _FIELDS.items()
}


class VeDirectFramer(TelegramFramer):
    opening = re.compile(rb"[\r\n]PID\t0x[0-9A-Fa-f]{3,4}\r|\r\n(?P<tail>Checksum)\t.[\r:]", re.DOTALL)
    _end = re.compile(
        (b"(?>(?:%s)*)" % _HEX_MESSAGE.pattern).join(bytes([byte]) for byte in b"Checksum\t") + b".",
        re.DOTALL,
    )
    _most_bytes = 2048

    def _check(self, piece: bytes) -> Iterator[Telegram]:
        block = _HEX_MESSAGE.sub(b"", piece[:-1]) + piece[-1:]
        if not _is_sound(block) and (start := block.rfind(b"PID\t")) >= 0:
            # Noise between blocks, or one that was cut short, need not cost the next.
            remains, rest = block[:start].strip(), b"\r\n" + block[start:]
            if _is_sound(rest):
                if remains:
                    yield Telegram(remains, [], "an unfinished VE.Direct block")
                block = rest
        fault = "" if _is_sound(block) else "bad VE.Direct checksum"
        yield Telegram(piece, block[:-1].split(b"\r\n")[1:-1], fault)


class VeDirectParser(TelegramParser):
    """This parser gives volts, amps and kilowatt-hours. A number with an unknown label keeps its label."""

    _framer_class = VeDirectFramer

    @staticmethod
    def meaning(field: str) -> Meaning | None:
        return _MEANINGS.get(field)

    def _read(self, lines: list[bytes]) -> dict[str, float]:
        samples = {}
        for line in lines:
            label, _, text = line.decode().upper().partition("\t")
            if label in _NO_MEASUREMENTS or not _OTHER_LABEL.fullmatch(label):
                continue
            if (value := _number(text)) is not None and (label, value) != _ENDLESS:
                name, divisor, _ = _FIELDS.get(label) or (label, *_PLAIN)
                samples[name] = value / divisor
        return samples


def _is_sound(block: bytes) -> bool:
    """One damaged block in 256 has the right sum, so its form is checked too."""
    return sum(block) % 256 == 0 and bool(_BLOCK.fullmatch(block))


def _number(text: str) -> int | None:
    """A monitor sends `---` for what it does not know yet."""
    if _WHOLE_NUMBER.fullmatch(text := text.replace("0X", "0x")):
        return int(text, 16 if text.startswith("0x") else 10)
    return _STATES.get(text)
