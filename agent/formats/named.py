"""In these formats a line names its own fields: as `label: value` pairs, or in JSON."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar

from edgewatch.agent.formats.base import Record, Sender
from edgewatch.agent.formats.lines import LineParser, checked_id
from edgewatch.agent.formats.settings import FormatSettings
from edgewatch.agent.values.json_text import MAX_NESTING, split_json
from edgewatch.agent.values.keys import id_keys, is_clock, sender_of
from edgewatch.agent.values.labelled import split_labelled
from edgewatch.agent.values.names import series_name
from edgewatch.agent.values.numbers import Fields
from edgewatch.agent.values.units import known_unit, parse_quantity

MAX_NAME_LENGTH = 128

_UNIT_KEYS = ("unit", "units", "uom", "unit_of_measurement")


class NamedRecord(Record):
    """This record comes from input that describes itself, and so may say more than its samples."""

    found_ids: Mapping[str, str] = MappingProxyType({})
    """These fields look like ids, though no setting says so. The source decides whether they split."""
    units: Mapping[str, str] = MappingProxyType({})
    """This gives the unit of each sample that came with one."""
    device: Sender | None = None
    """This is what can fall silent, if that is not the sender."""


def read_cells(cells: Fields, id_fields: Sequence[str] | None, kept: Sequence[str] = ()) -> NamedRecord:
    """Make a record of the cells that hold numbers, or of only the `kept` ones.

    With `id_fields` of None, the fields that look like ids are set aside as `found_ids`.
    """
    record = NamedRecord(sender_of(cells, id_fields or ()), {})
    if id_fields is None:
        record.found_ids = {key: str(cells[key]) for key in id_keys(cells) if key not in kept}
    record.units = units = {}
    ids = id_fields or record.found_ids
    for name in kept or [name for name in cells if name not in ids]:
        quantity = parse_quantity(str(cells.get(name, "")) if kept else cells[name])
        if quantity and not math.isnan(quantity.number):
            record.samples[name] = quantity.number
            if unit := quantity.unit or _unit_beside(name, cells):
                units[name] = unit
    return record


def _unit_beside(name: str, cells: Fields) -> str | None:
    """Find the unit of `{"value": 21.5, "unit": "°C"}`."""
    if name.rpartition(".")[2] != "value":
        return None
    parent = name.removesuffix("value")
    return next((known_unit(text) for key in _UNIT_KEYS if (text := cells.get(parent + key))), None)


class NamedParser(LineParser):
    """This is the base of the formats that split a line into named cells of text."""

    keys: ClassVar[tuple[str, ...]] = ("fields", "id_field")
    _unreadable: str

    def __init__(self, settings: FormatSettings, *, midway: bool = False) -> None:
        super().__init__(settings, midway=midway)
        self._id_fields = tuple(map(series_name, settings.id_fields))
        self._finds_ids = settings.id_field is None
        self.names = tuple(field for field in settings.fields if field not in self._id_fields)
        if settings.fields and not self.names:
            raise ValueError('"fields" must name at least one value')

    @abstractmethod
    def _split(self, line: str) -> Fields: ...

    def _read(self, line: str) -> Record:
        if not (cells := {series_name(label): cell for label, cell in self._split(line).items()}):
            raise ValueError(self._unreadable)
        for name in [name for name in cells if not name or is_clock(name)]:
            if name not in self.names and name not in self._id_fields:
                del cells[name]
        record = read_cells(cells, None if self._finds_ids else self._id_fields, self.names)
        if self._id_fields and not [checked_id(part) for part in record.sender]:
            raise ValueError("no id field")
        return checked(record)


def checked(record: NamedRecord) -> NamedRecord:
    if not record.samples:
        raise ValueError("no field holds a number")
    if max(map(len, record.samples)) > MAX_NAME_LENGTH:
        raise ValueError(f"a name is longer than {MAX_NAME_LENGTH} characters")
    return record


class LabelsParser(NamedParser):
    """The `labels` format has pairs such as `temp: 21.5` or `temp=21.5`."""

    _unreadable = "not label:value or key=value pairs"

    def _split(self, line: str) -> Fields:
        return split_labelled(line)


class JsonParser(NamedParser):
    """The `json` format has one object a line. Nested keys are joined with dots."""

    _unreadable = f"not a JSON object, or nested more than {MAX_NESTING} deep"

    def _split(self, line: str) -> Fields:
        return split_json(line)
