"""Disks and network interfaces share this base, as each has a table of counters with a line per device."""

import functools
import math
import os
from abc import abstractmethod

from edgewatch.agent.sources.common.naming import safe_name
from edgewatch.agent.sources.host.metric_group import MetricGroup, Samples
from edgewatch.agent.sources.host.procfs import Procfs
from edgewatch.agent.sources.host.rates import Rates
from edgewatch.agent.sources.host.selection import Selection

_REMEMBERED_DEVICES = 4096

Series = tuple[str, ...]
Counters = tuple[float, ...]


class Traffic(MetricGroup):
    """This gives `<prefix>.<device>.<field>` per second.

    Most devices are idle or unwanted, so a line is parsed only if it has changed since the last reading.
    """

    prefix: str
    fields: tuple[str, ...]

    def __init__(self, procfs: Procfs, wanted: Selection) -> None:
        self._procfs = procfs
        self._wanted = wanted
        self._rates: Rates[Series] = Rates()
        self._series = functools.lru_cache(_REMEMBERED_DEVICES)(self._name_series)
        self._parsed: dict[bytes, tuple[Series, Counters]] = {}

    @abstractmethod
    def _lines(self) -> list[bytes]:
        """Return a line for each device."""

    @abstractmethod
    def _parse(self, line: bytes) -> tuple[Series, Counters]:
        """Return a device's `_series`, and a counter for each of them."""

    def read(self, now: float) -> Samples:
        before, self._parsed = self._parsed, {}
        counters = {}
        for line in self._lines():
            series, values = self._parsed[line] = before.get(line) or self._parse(line)
            if series:
                counters[series] = values
        rates = self._rates.update(counters, now)
        samples: Samples = {}
        for series in counters:
            for k, name in enumerate(series):
                samples[name] = rates[series][k] if series in rates else math.nan
        return samples

    def _name_series(self, device: bytes) -> Series:
        """Name a device's series. It has none, unless one of them is wanted."""
        series = tuple(f"{self.prefix}.{safe_name(os.fsdecode(device))}.{field}" for field in self.fields)
        return series if any(name in self._wanted for name in series) else ()
