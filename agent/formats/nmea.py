"""The `nmea` format has the sentences of NMEA 0183, from weather stations, boats and GNSS receivers."""

import re

from edgewatch.agent.formats.base import Record
from edgewatch.agent.formats.lines import LineParser
from edgewatch.agent.formats.nmea_checksum import SentenceCheck
from edgewatch.agent.formats.nmea_sentences import SENTENCES, TRANSDUCERS, VALIDITY, Quantity
from edgewatch.agent.formats.settings import FormatSettings
from edgewatch.agent.traits import Meaning
from edgewatch.agent.values.names import series_name

_SENTENCE = re.compile(r"[$!](?P<fields>[A-Z][A-Z0-9]{3,9},[^$!*]*+)(\*[0-9A-Fa-f]{2})?\s*$")
_NUMBER = re.compile(r"[-+]?(\d{1,15}(\.\d*)?|\.\d+)", re.ASCII)
_LONGEST_NAME = 32
_SHAFTS = {"E": "engine", "S": "shaft"}
_MEANINGS = {(kind, each.name): each.meaning for kind, quantities in SENTENCES.items() for each in quantities}
_MEANINGS |= {("XDR", name): meaning for name, _, meaning in TRANSDUCERS.values()}


class NmeaParser(LineParser):
    """A series begins with its sentence's address, as in `WIMWV.wind_speed`, so that no two talkers mix."""

    keys = ("fields",)

    def __init__(self, settings: FormatSettings, *, midway: bool = False) -> None:
        super().__init__(settings, midway=midway)
        self.names = settings.fields
        self._check = SentenceCheck(is_guess=False)

    @staticmethod
    def meaning(field: str) -> Meaning | None:
        return _MEANINGS.get((field[2:5], field.rpartition(".")[2]))

    def _fault(self, line: bytes) -> str:
        return self._check.fault(line)

    def _read(self, line: str) -> Record | None:
        if not (match := _SENTENCE.search(line)):
            raise ValueError("not an NMEA sentence")
        fields = [field.strip() for field in match["fields"].split(",")]
        address = fields[0]
        kind = address[2:]
        if address.startswith("P") or not (kind == "XDR" or kind in SENTENCES):
            raise ValueError('its type is not known. Read it with format = "regex"')
        if kind in VALIDITY and _field(fields, VALIDITY[kind]) == "V":
            return None
        if kind == "RPM":
            address += f".{_SHAFTS.get(fields[1], 'shaft')}_{_name(_field(fields, 2)) or 0}"
        found = _transducers(fields) if kind == "XDR" else _quantities(fields, SENTENCES[kind])
        samples = self._chosen({f"{address}.{name}": value for name, value in found.items()})
        return Record((), samples) if samples else None


def _quantities(fields: list[str], quantities: tuple[Quantity, ...]) -> dict[str, float]:
    samples = {}
    for each in quantities:
        if each.only_if and _field(fields, each.only_if[0]) not in set(each.only_if[1]):
            continue
        scale = each.scales.get(_field(fields, each.at + 1)) if each.scales else each.scale
        if scale and _NUMBER.fullmatch(text := _field(fields, each.at)):
            value = float(text)
            if each.name in ("latitude", "longitude"):  # 4807.5 is 48 degrees and 7.5 minutes.
                value = value // 100 + value % 100 / 60
            value *= scale
            samples[each.name] = _tidy(value % 360 if each.meaning.kind == "angle" else value)
    return samples


def _transducers(fields: list[str]) -> dict[str, float]:
    samples = {}
    for at in range(1, len(fields) - 1, 4):
        kind, text, unit, name = (_field(fields, at + k) for k in range(4))
        if _NUMBER.fullmatch(text):
            quantity, scale, _ = TRANSDUCERS.get((kind, unit)) or (_name(kind + unit) or "value", 1.0, None)
            samples[f"{_name(name) or at // 4}.{quantity}"] = _tidy(float(text) * scale)
    return samples


def _field(fields: list[str], at: int) -> str:
    """Older versions of a sentence end sooner."""
    return fields[at] if at < len(fields) else ""


def _name(text: str) -> str:
    return series_name(text[:_LONGEST_NAME].replace(".", "_"))


def _tidy(value: float) -> float:
    """Round off what a change of unit leaves, so that 1.0132 bar is 1013.2 hPa."""
    return round(value, 9)
