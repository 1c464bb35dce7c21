"""Samples from a serial port: an Arduino, an ADC, a gateway for motes."""

import re
import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from datetime import timedelta
from threading import Event
from typing import Annotated

import numpy as np
import structlog

from agent.block import Block
from agent.formats import FORMATS
from agent.formats.base import Refusal, Rows
from agent.sources.base import Source
from agent.sources.motes import Motes
from agent.sources.pacing import SampleClock
from agent.sources.port import BUFFER_BYTES, Port
from agent.sources.throttle import Throttle

log = structlog.get_logger()

_QUIET_S = 0.1
"""A port that is silent for this long after opening is between lines."""
_GATHER_S = 0.05
"""How long bytes may pile up between reads."""
_STOP_CHECK_S = 0.4
_BITS_PER_BYTE = 10
_FIELD = re.compile(r"[\w-]+(\.[\w-]+)*")


@dataclass(frozen=True, kw_only=True)
class Settings:
    port: Annotated[str, "The device, best by its stable name under /dev/serial/by-id."]
    baud: Annotated[int, "Bits a second."] = 115200
    format: Annotated[str, f"The wire format: {', '.join(FORMATS)}."] = "csv"
    fields: Annotated[tuple[str, ...], "A name for each value of a line, in order."]
    rate: Annotated[float | None, "Lines a second, for a device that paces itself."] = None
    id_field: Annotated[str | None, "The entry of `fields` that tells motes apart."] = None
    max_ids: Annotated[int, "The most motes at a time; lines from others are skipped."] = 256
    id_expiry: Annotated[timedelta, "How long a silent mote keeps its place."] = timedelta(hours=1)

    def __post_init__(self) -> None:
        if not self.port:
            raise ValueError('"port" must name a device, such as "/dev/ttyUSB0"')
        if self.baud <= 0:
            raise ValueError('"baud" must be above 0')
        if self.format not in FORMATS:
            raise ValueError(f'"format" must be one of: {", ".join(FORMATS)}')
        if not set(self.fields) - {self.id_field}:
            raise ValueError('"fields" must name at least one value')
        if len(set(self.fields)) < len(self.fields):
            raise ValueError('"fields" must not repeat a name')
        if not all(map(_FIELD.fullmatch, self.fields)):
            raise ValueError('"fields" must be names made of letters, digits, "_" and "-"')
        if self.rate is not None and not 0 < self.rate <= 1e6:
            raise ValueError('"rate" must be above 0 and at most 1000000')
        if self.id_field is not None and self.id_field not in self.fields:
            raise ValueError(f'"id_field" must be one of "fields": {", ".join(self.fields)}')
        if self.max_ids <= 0:
            raise ValueError('"max_ids" must be above 0')
        if self.id_expiry <= timedelta(0):
            raise ValueError('"id_expiry" must be above 0')


class SerialSource(Source):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.fields = () if settings.id_field else settings.fields
        self._clock = SampleClock(settings.rate) if settings.rate else None
        self._motes = Motes(settings.max_ids, settings.id_expiry.total_seconds())
        self._throttle = Throttle()
        # An adapter loses bytes once the kernel's buffer is full, so come back while it is half empty.
        self._gather_s = min(_GATHER_S, BUFFER_BYTES / 2 * _BITS_PER_BYTE / settings.baud)

    def blocks(self, stop: Event) -> Generator[Block]:
        settings = self._settings
        with closing(Port(settings.port, settings.baud)) as port:
            data = port.read(_QUIET_S)
            parser = FORMATS[settings.format](settings.fields, settings.id_field, midway=bool(data))
            log.info("port open", port=settings.port, baud=settings.baud)
            while not stop.is_set():
                if data:
                    next_read = time.monotonic() + self._gather_s
                    if block := self._block(parser.feed(data), time.time()):
                        yield block
                    if len(data) < BUFFER_BYTES / 2:  # more is a backlog: USB devices can outrun their baud
                        stop.wait(next_read - time.monotonic())
                data = port.read(_STOP_CHECK_S)

    def _block(self, rows: Rows, arrival: float) -> Block | None:
        if rows.ids:
            rows = self._motes.spread(rows, time.monotonic())
        if rows.refusals:
            self._skip(rows.refusals)
        if not (count := len(rows.values)):
            return None
        times = self._clock.stamp(count, arrival) if self._clock else np.full(count, arrival)
        return Block(rows.names, times, rows.values)

    def _skip(self, refusals: list[Refusal]) -> None:
        self.skipped += len(refusals)
        self._throttle.warning(
            "line skipped",
            port=self._settings.port,
            reason=refusals[0].reason,
            line=repr(refusals[0].data[:80]).removeprefix("b"),
            skipped=self.skipped,
        )
