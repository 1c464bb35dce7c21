"""This module turns a payload into records, by a wire format or by what it looks like. It does no I/O."""

from collections.abc import Sequence
from typing import Any

from edgewatch.agent.formats import FORMATS
from edgewatch.agent.formats.base import Parser, Record
from edgewatch.agent.formats.influx import host_device, point_record
from edgewatch.agent.formats.named import NamedRecord, read_cells
from edgewatch.agent.formats.settings import FormatSettings
from edgewatch.agent.sources.mqtt import collectd
from edgewatch.agent.values.influx import split_influx
from edgewatch.agent.values.json_text import flatten, load_json, text_cell
from edgewatch.agent.values.keys import id_keys, is_clock
from edgewatch.agent.values.labelled import is_labelled
from edgewatch.agent.values.names import series_name
from edgewatch.agent.values.numbers import Fields
from edgewatch.agent.values.units import parse_quantity

MAX_PAYLOAD_BYTES, MAX_VALUES = 16_384, 1000
"""These bound plain JSON. More would turn a bridge's inventory of its devices into series."""
MAX_BATCH_BYTES, MAX_BATCH_VALUES = 262_144, 10_000
"""These bound any payload, and leave room for a batch of metrics."""


class PayloadReader:
    """A reader serves all the topics of a source. Each payload is read by itself."""

    def __init__(self, format_name: str, settings: FormatSettings) -> None:
        self._format = format_name
        self._settings = settings
        self._line_parser: Parser | None = None

    def read(self, topic: str, payload: bytes) -> Sequence[Record]:
        """Return a payload's records, which hold only finite samples, or raise `ValueError`."""
        require_at_most(len(payload), MAX_BATCH_BYTES, "bytes")
        if self._format not in ("auto", "json", "influx"):
            return self._by_format(payload)
        # collectd ends its payload as a C string.
        text = payload.decode("utf-8-sig", errors="replace").rstrip("\0").strip()
        if self._format == "json" or (self._format == "auto" and text.startswith(("{", "["))):
            records = self._json(text, topic.split("/"), len(payload))
        elif self._format == "influx" or "=" in text:
            records = self._points(text, topic.split("/"))
        else:
            require_at_most(len(payload), MAX_PAYLOAD_BYTES, "bytes")
            cells = collectd.split_values(topic, text) or {"": text_cell("", text.strip('"'))}
            if all(parse_quantity(cell) is None for cell in cells.values()):
                raise ValueError(_advice(text))
            records = [read_cells(cells, ())]
        require_at_most(sum(len(record.samples) for record in records), MAX_BATCH_VALUES, "values")
        return records

    def _by_format(self, payload: bytes) -> list[Record]:
        parser = self._line_parser or FORMATS[self._format](self._settings)
        is_text = parser.ending == b"\n"
        if is_text:  # It learns to mistrust slow lines, and keeps no unfinished one.
            self._line_parser = parser
        found = parser.feed((payload.rstrip(b"\0") if is_text else payload) + parser.ending)
        if not (records := found.records) and (found.refusals or not is_text):
            raise ValueError(found.refusals[0].reason if found.refusals else "not a whole frame")
        return records

    def _points(self, text: str, levels: list[str]) -> list[NamedRecord]:
        if not (points := [point for line in text.split("\n") if (point := split_influx(line))]):
            raise ValueError(_advice(text) if self._format == "auto" else "not Influx line protocol")
        return [point_record(point, self._settings, levels) for point in points]

    def _json(self, text: str, levels: list[str], size: int) -> list[NamedRecord]:
        value = _load(text)
        items = value.get("metrics", [value]) if isinstance(value, dict) else value
        if isinstance(items, list) and items:
            if all(map(_is_metric, items)):
                return [self._metric(item, levels) for item in items]
            if all(map(collectd.is_value_list, items)):
                return [_value_list(item, levels) for item in items]
        require_at_most(size, MAX_PAYLOAD_BYTES, "bytes")
        objects = _objects(value)
        if not any(objects):
            raise ValueError("the JSON is empty or nested too deeply")
        require_at_most(sum(map(len, objects)), MAX_VALUES, "values")
        records = list(map(self._object, objects))
        if not any(record.samples for record in records) and not any(
            parse_quantity(cell) for cells in objects for cell in cells.values()
        ):
            raise ValueError("the payload holds no number")
        return records

    def _object(self, cells: Fields) -> NamedRecord:
        settings = self._settings
        if settings.id_field is None and not settings.fields:
            return read_cells(cells, None)
        keys = {series_name(key): key for key in cells}
        ids = [keys.get(series_name(name), name) for name in settings.id_fields]
        kept = [keys.get(name, name) for name in settings.fields if name not in settings.id_fields]
        return read_cells(cells, None if settings.id_field is None else ids, kept)

    def _metric(self, item: dict[str, Any], levels: list[str]) -> NamedRecord:
        """Read one of Telegraf's metrics. Its name and its tags are ids, apart from what the topic says."""
        tags = flatten(item["tags"])
        cells = flatten({key: item[key] for key in ("name", "tags", "fields")})
        for key in ("name", "tags.host"):
            if cells.get(key) in levels:
                del cells[key]
        record = self._object(cells)
        record.device = host_device(tags, levels) if self._settings.id_field is None else None
        return record


def require_at_most(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise ValueError(f"the payload has over {limit} {things}")


def _load(text: str) -> object:
    """Parse one JSON value, or else one a line."""
    try:
        return load_json(text)
    except ValueError:
        try:
            return [load_json(line) for line in text.split("\n") if line.strip()]
        except ValueError:
            raise ValueError("the JSON is invalid or nested too deeply") from None


def _objects(value: object) -> list[Fields]:
    """Flatten JSON. The items of a list are records if each has an id or a time, and else are numbered."""
    if isinstance(value, list) and all(isinstance(item, dict) for item in value):
        objects = list(map(flatten, value))
        if all(id_keys(cells) or any(map(is_clock, cells)) for cells in objects):
            return objects
    return [flatten(value)]


def _is_metric(item: object) -> bool:
    return (
        isinstance(item, dict)
        and isinstance(item.get("name"), str)
        and all(isinstance(item.get(key), dict) for key in ("fields", "tags"))
    )


def _value_list(item: dict[str, Any], levels: list[str]) -> NamedRecord:
    samples = read_cells(collectd.split_value_list(item), ()).samples
    return NamedRecord(() if item["host"] in levels else (item["host"],), samples)


def _advice(text: str) -> str:
    if is_labelled(text[:1000]):
        return 'the payload holds no number; for label:value pairs, set format = "labels"'
    return 'the payload holds no number; if it does, set "format"'
