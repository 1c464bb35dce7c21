"""Each of the motes that share a stream gets series of its own."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import structlog
from numpy.typing import NDArray

from edgewatch.agent.formats.base import ParsedRows, Record, Refusal, Sender
from edgewatch.agent.formats.named import NamedRecord
from edgewatch.agent.sources.common.calibrated import is_unit
from edgewatch.agent.sources.common.discoveries import Discoveries
from edgewatch.agent.sources.common.expiring_names import ExpiringNames
from edgewatch.agent.sources.common.naming import checksummed_name, safe_name
from edgewatch.agent.sources.common.senders import Senders
from edgewatch.agent.sources.common.throttle import LogThrottle
from edgewatch.agent.values.interleaving import JUDGED_SAMPLES, looks_interleaved
from edgewatch.agent.values.keys import is_radio
from edgewatch.agent.values.units import Quantity, known_unit

log = structlog.get_logger()

Row = dict[str, float]

_LONGEST_ID = 128
"""A sender with many tags is cut to this length, and ends in a checksum."""
_NEW_UNIT_SAMPLES = 10
"""After this many samples in a row in a unit of another kind, the device is taken to have been set to it."""


@dataclass(slots=True)
class _Series:
    """This is what is kept of a series for as long as it has its place."""

    stream: str
    id: str
    first_values: list[float] | None = field(default_factory=list)
    misfits: int = 0


def _dotted(stem: str, name: str) -> str | None:
    return f"{stem}.{name}" if stem else name


class Motes:
    """This spreads records over the series `<stream>.<id>.<field>`, up to a number of ids and of series.

    A serial line is the one stream "". Each MQTT topic is a stream, named as its series begin.
    """

    def __init__(
        self,
        max_ids: int,
        max_series: int,
        expiry_s: float,
        keep_s: float = 0.0,
        *,
        sightings: int = 2,
        may_split: bool = True,
        name_series: Callable[[str, str], str | None] = _dotted,
    ) -> None:
        """A name with fewer `sightings` may be noise, so it is not kept past `expiry_s`.

        Unless it `may_split`, found ids only cause a warning. `name_series` may leave a field out with None.
        """
        self.discoveries = Discoveries()
        self._ids = ExpiringNames(max_ids, expiry_s, keep_s, sightings)
        self._series = ExpiringNames(max_series, expiry_s, keep_s, sightings)
        self._too_many_ids = f'more than {max_ids} ids: raise "max_ids"'
        self._too_many_series = f'more than {max_series} series: raise "max_series"'
        self._most_streams = 2 * max_series
        self._may_split = may_split
        self._name_series = name_series
        self._senders: dict[str, Senders] = {}
        self._known: dict[str, _Series] = {}
        self.names: tuple[str, ...] = ()
        self._columns: dict[str, int] = {}
        self._has_warned = False
        self._throttle = LogThrottle()

    def spread(self, records: list[Record], now: float) -> ParsedRows:
        """Return a row for each record that there is room for, with NaN for the series that it lacks."""
        for record in records:
            self.observe("", record, now)
        rows, refusals = self.admit([("", record) for record in records], now)
        return ParsedRows(self.names, self.table([row for row in rows if row]), [], refusals)

    def observe(self, stream: str, record: Record, now: float) -> None:
        """Look at a record's ids. Records that are observed together are all named by what they showed."""
        if not isinstance(record, NamedRecord) or not (record.found_ids or stream in self._senders):
            return
        if not (senders := self._senders.get(stream)):
            if len(self._senders) >= self._most_streams:
                del self._senders[next(iter(self._senders))]
            hears_all = self._may_split and _is_radio(stream, record.found_ids)
            senders = self._senders[stream] = Senders(now, is_radio=hears_all)
        earlier = self.discoveries.earlier_devices if self._may_split and record.found_ids else ()
        is_known = bool(earlier) and _joined(stream, record.found_ids.values()) in earlier
        if not senders.observe(record, is_known=is_known):
            return
        ids = " ".join(record.found_ids)
        if not self._may_split:
            if senders.is_split:
                self._throttle.warning('several senders share these series: set "id_field"', like=ascii(ids))
            return
        if senders.is_counted and not senders.is_split:
            self._throttle.warning('"id" never repeats, so it splits no series; if it should, set "id_field"')
        elif not is_known:
            self._throttle.warning(
                'several senders share a stream, so its series are named by their ids; "id_field" sets which',
                ids=ascii(ids),
                **({"stream": stream} if stream else {}),
            )
        self._discard(stream)

    def undecided_since(self, stream: str) -> float:
        """Return when a stream with ids began, if it has shown only one sender."""
        senders = self._senders.get(stream)
        return senders.began_at if senders and not senders.is_split else -math.inf

    def admit(self, records: Sequence[tuple[str, Record]], now: float) -> tuple[list[Row], list[Refusal]]:
        """Return a row for each record of a stream, with those of its samples that there is room for."""
        named = [self._named(stream, record) for stream, record in records]
        ids = self._ids.names
        refused_ids = set(self._ids.admit((id_ for id_, names in named if id_ and names), now))
        if ids is not self._ids.names and (left := set(ids) - set(self._ids.names)):
            self._series.discard(lambda name: self._known[name].id in left)
        refusals = [Refusal(id_.encode(), self._too_many_ids) for id_, _ in named if id_ in refused_ids]
        wanted = (name for id_, names in named if id_ not in refused_ids for name in names.values())
        refusals += [
            Refusal(name.encode(), self._too_many_series) for name in self._series.admit(wanted, now)
        ]
        self._follow_names()
        rows = [
            {} if id_ in refused_ids else self._row(stream, record, id_, names, refusals)
            for (stream, record), (id_, names) in zip(records, named, strict=True)
        ]
        return rows, refusals

    def table(self, rows: Sequence[Row]) -> NDArray[np.float64]:
        """Return admitted rows with a column for each of `names`."""
        values = np.full((len(rows), len(self.names)), np.nan)
        for number, row in enumerate(rows):
            for name, value in row.items():
                values[number, self._columns[name]] = value
        return values

    def _sender(self, stream: str, record: Record) -> Sender:
        senders = self._senders.get(stream)
        if senders and self._may_split and isinstance(record, NamedRecord):
            return record.sender or senders.sender(record)
        return record.sender

    def _named(self, stream: str, record: Record) -> tuple[str, dict[str, str]]:
        """Return a record's id, if it has one, and the series of each of its fields."""
        sender = self._sender(stream, record)
        stem = _joined(stream, sender)
        names = {key: name for key in record.samples if (name := self._name_series(stem, key))}
        return stem if sender else "", names

    def _row(
        self, stream: str, record: Record, id_: str, names: dict[str, str], refusals: list[Refusal]
    ) -> Row:
        row = {}
        for key, name in names.items():
            if name not in self._columns:
                continue
            series = self._known.get(name) or self._meet(name, stream, record, id_)
            if not isinstance(record, NamedRecord):
                row[name] = record.samples[key]
                continue
            value = self._scaled(name, series, Quantity(record.samples[key], record.units.get(key, "")))
            if value is None:
                refusals.append(
                    Refusal(name.encode(), f"not in its usual unit, {self.discoveries.units[name]}")
                )
            elif math.isfinite(value):
                row[name] = value
                self._judge(name, series, value)
        return row

    def _meet(self, name: str, stream: str, record: Record, id_: str) -> _Series:
        own = record.device if isinstance(record, NamedRecord) else None
        if device := id_ if own is None else own and _joined(stream, own):
            self.discoveries.devices[name] = device
        return self._known.setdefault(name, _Series(stream, id_))

    def _scaled(self, name: str, series: _Series, quantity: Quantity) -> float | None:
        """Bring a sample to its series' unit, the config's or the first. One of another kind gives None."""
        if not quantity.unit or not is_unit(quantity.unit):
            return quantity.number
        if name not in self.discoveries.units:
            wanted = known_unit(self.discoveries.wanted_unit(name) or "")
            fits = wanted and quantity.to(wanted) is not None
            self.discoveries.units[name] = wanted if wanted and fits else quantity.unit
        value = quantity.to(self.discoveries.units[name])
        series.misfits = series.misfits + 1 if value is None else 0
        if series.misfits < _NEW_UNIT_SAMPLES:
            return value
        self.discoveries.units[name] = quantity.unit
        return quantity.number

    def _judge(self, name: str, series: _Series, value: float) -> None:
        if series.first_values is None or self._has_warned:
            return
        series.first_values.append(value)
        if len(series.first_values) == JUDGED_SAMPLES:
            if looks_interleaved(series.first_values):
                self._has_warned = True
                log.warning(
                    'a series looks like several sensors interleaved; "id_field" can tell them apart',
                    series=name,
                    values=series.first_values[-6:],
                )
            series.first_values = None

    def _discard(self, stream: str) -> None:
        """Let a stream's series go, and its ids, as their names no longer hold."""
        ids = {series.id for series in self._known.values() if series.stream == stream}
        self._ids.discard(ids.__contains__)
        self._series.discard(lambda name: self._known[name].stream == stream)
        self._follow_names()

    def _follow_names(self) -> None:
        if self.names is not self._series.names:
            self.names = self._series.names
            self._columns = {name: column for column, name in enumerate(self.names)}
            for name in self._known.keys() - self._columns.keys():
                del self._known[name]
                self.discoveries.units.pop(name, None)
                self.discoveries.devices.pop(name, None)


def _is_radio(stream: str, ids: Mapping[str, str]) -> bool:
    """A gateway that gives each sensor a topic puts the id in it, and a MAC address without its colons."""
    own = (ids.get("id") or ids.get("channel", "")).lower()
    return is_radio(list(ids)) and {safe_name(own), own.replace(":", "")}.isdisjoint(
        stream.lower().split(".")
    )


def _joined(stream: str, sender: Iterable[str]) -> str:
    ids = ".".join(map(safe_name, sender))
    if len(ids) > _LONGEST_ID:
        ids = f"{ids[: _LONGEST_ID - 25].rstrip('.')}.{checksummed_name(ids[_LONGEST_ID - 25 :])}"
    return f"{stream}.{ids}" if stream and ids else stream or ids
