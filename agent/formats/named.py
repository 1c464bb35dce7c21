"""In these formats a line names its own fields: as `label: value` pairs, or in JSON."""

import math
from abc import abstractmethod
from typing import ClassVar

from edgewatch.agent.formats.base import Record
from edgewatch.agent.formats.lines import LineParser, checked_id
from edgewatch.agent.formats.settings import FormatSettings
from edgewatch.agent.values.json_text import MAX_NESTING, split_json
from edgewatch.agent.values.labelled import split_labelled
from edgewatch.agent.values.names import series_name
from edgewatch.agent.values.units import Scales

MAX_NAME_LENGTH = 128

CLOCKS = ("time", "timestamp", "ts")


class NamedParser(LineParser):
    """This is the base of the formats that split a line into named cells of text."""

    keys: ClassVar[tuple[str, ...]] = ("fields", "id_field")
    _unreadable: str

    def __init__(self, settings: FormatSettings, *, midway: bool = False) -> None:
        super().__init__(settings, midway=midway)
        self._scales = Scales()
        self._id_fields = tuple(map(series_name, settings.id_fields))
        self.names = tuple(field for field in settings.fields if field not in self._id_fields)
        if settings.fields and not self.names:
            raise ValueError('"fields" must name at least one value')

    @abstractmethod
    def _split(self, line: str) -> dict[str, str]: ...

    def _read(self, line: str) -> Record:
        if not (cells := {series_name(label): cell for label, cell in self._split(line).items()}):
            raise ValueError(self._unreadable)
        sender = tuple(checked_id(cell) for name in self._id_fields if (cell := cells.pop(name, "")))
        if self._id_fields and not sender:
            raise ValueError("no id field")
        samples = {}
        for name in self.names or [name for name in cells if name and name.lower() not in CLOCKS]:
            if len(name) > MAX_NAME_LENGTH:
                raise ValueError(f"a name is longer than {MAX_NAME_LENGTH} characters")
            value = self._scales.read(".".join((*sender, name)), cells.get(name, ""))
            if value is not None and not math.isnan(value):
                samples[name] = value
        if not samples:
            raise ValueError("no field holds a number")
        return Record(sender, samples)


class LabelsParser(NamedParser):
    """The `labels` format has pairs such as `temp: 21.5` or `temp=21.5`."""

    _unreadable = "not label:value or key=value pairs"

    def _split(self, line: str) -> dict[str, str]:
        return split_labelled(line)


class JsonParser(NamedParser):
    """The `json` format has one object a line. Nested keys are joined with dots."""

    _unreadable = f"not a JSON object, or nested more than {MAX_NESTING} deep"

    def _split(self, line: str) -> dict[str, str]:
        return split_json(line)
