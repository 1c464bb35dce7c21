"""The `influx` format is InfluxDB's line protocol, as Telegraf and many sketches write it."""

from collections.abc import Collection, Mapping

from edgewatch.agent.formats.base import Record, Sender
from edgewatch.agent.formats.lines import LineParser
from edgewatch.agent.formats.named import NamedRecord, checked, read_cells
from edgewatch.agent.formats.settings import FormatSettings
from edgewatch.agent.values.influx import Point, split_influx
from edgewatch.agent.values.keys import id_keys
from edgewatch.agent.values.names import series_name


class InfluxParser(LineParser):
    """The series are `<measurement>.<tag values>.<field>`. `id_field` chooses among the tags."""

    keys = ("fields", "id_field")

    def __init__(self, settings: FormatSettings, *, midway: bool = False) -> None:
        super().__init__(settings, midway=midway)
        self._settings = settings

    def _read(self, line: str) -> Record | None:
        if line.lstrip().startswith("#"):
            return None
        if not (point := split_influx(line)):
            raise ValueError("not Influx line protocol")
        return checked(point_record(point, self._settings))


def point_record(point: Point, settings: FormatSettings, named: Collection[str] = ()) -> NamedRecord:
    """Make a record of a point. A measurement or a host that is `named` already, by a topic, is left out."""
    cells = {name: cell for key, cell in point.fields.items() if (name := series_name(key))}
    tags = {key: value for key, value in sorted(point.tags.items()) if key != "host" or value not in named}
    if settings.id_field is not None:
        tags = {key: tags.get(key) or cells.pop(key, "") for key in settings.id_fields}
    values = read_cells(cells, (), settings.fields)
    measurement = () if point.measurement in named else (point.measurement,)
    record = NamedRecord((*measurement, *filter(None, tags.values())), values.samples)
    record.units = values.units
    record.device = host_device(point.tags, named) if settings.id_field is None else None
    return record


def host_device(tags: Mapping[str, str], named: Collection[str]) -> Sender | None:
    """Return the host as the device, unless there is none or another tag names a device of its own.

    A host's many measurements all stop together, which should raise one alert.
    """
    if not tags.get("host") or set(id_keys({**tags, "": ""})) != {"host"}:
        return None
    return () if tags["host"] in named else (tags["host"],)
