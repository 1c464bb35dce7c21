"""The `serial` source reads a serial port, such as that of an Arduino, an ADC or a gateway for motes."""

import math
import time
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import timedelta
from threading import Event
from typing import Annotated

import structlog

from edgewatch.agent.block import Block
from edgewatch.agent.sources.common.stream import StreamSettings, StreamSource
from edgewatch.agent.sources.serial.batching import ReadBatcher
from edgewatch.agent.sources.serial.network_ports import Rfc2217Port, SocketPort
from edgewatch.agent.sources.serial.port import Port
from edgewatch.agent.sources.serial.settings import LineSettings
from edgewatch.transports.common.token_bucket import TokenBucket

log = structlog.get_logger()

AnyPort = Port | SocketPort | Rfc2217Port

QUIET_S = 0.1
"""A port that is silent for this long after opening is between lines."""
_STOP_CHECK_S = 0.4
"""A read waits this long at most. Longer wakes the CPU less, but a source must stop within half a second."""


@dataclass(frozen=True, kw_only=True)
class Settings(StreamSettings, LineSettings):
    settle: Annotated[timedelta, "How long to ignore the device after opening, while it boots."] = timedelta(
        0
    )
    poll: Annotated[str | None, "What to send, line end included, to a device that only answers."] = None
    poll_interval: Annotated[timedelta, "How often to send it."] = timedelta(seconds=1)
    max_bytes_per_second: Annotated[int, "Bytes past this are dropped unread, and counted."] = 32_000_000

    def __post_init__(self) -> None:
        LineSettings.__post_init__(self)
        StreamSettings.__post_init__(self)
        if self.poll is not None and not (self.poll and max(self.poll) <= "\xff"):
            raise ValueError(
                r'"poll" must be characters up to \u00ff, each sent as a byte, as in "READ?\r\n"'
            )
        if self.poll_interval <= timedelta(0):
            raise ValueError('"poll_interval" must be above 0')
        if self.max_bytes_per_second <= 0:
            raise ValueError('"max_bytes_per_second" must be above 0')


class SerialSource(StreamSource):
    """This source opens its port afresh at each attempt, and sheds bytes beyond `max_bytes_per_second`."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._settings = settings
        self._byte_limit = TokenBucket(
            settings.max_bytes_per_second, settings.max_bytes_per_second, refill_s=1
        )
        self._shed_bytes = 0

    def blocks(self, stop: Event) -> Generator[Block]:
        try:
            yield from self._read_port(stop)
        finally:
            self.trouble = None

    def _read_port(self, stop: Event) -> Iterator[Block]:
        settings = self._settings
        with closing(open_port(settings)) as port:
            self._settle(port, stop)
            data = port.read(QUIET_S)
            self._restart(midway=bool(data))
            self.trouble = ""
            log.info("port open", port=settings.port, baud=settings.baud)
            next_poll = time.monotonic() if settings.poll else math.inf
            batcher = ReadBatcher(port.read, settings.baud)
            while True:
                if data:
                    rows = 0
                    skipped = self.skipped
                    for block in self._admit(data, stop):
                        rows += len(block.times)
                        yield block
                    batcher.count(rows + self.skipped - skipped)
                if stop.is_set():
                    return
                if settings.poll and (now := time.monotonic()) >= next_poll:
                    port.write(settings.poll.encode("latin-1"))
                    interval_s = settings.poll_interval.total_seconds()
                    next_poll = now + interval_s - (now - next_poll) % interval_s
                data = batcher.read(min(_STOP_CHECK_S, next_poll - time.monotonic()))

    def _settle(self, port: AnyPort, stop: Event) -> None:
        deadline = time.monotonic() + self._settings.settle.total_seconds()
        while (left_s := deadline - time.monotonic()) > 0 and not stop.is_set():
            port.read(min(left_s, _STOP_CHECK_S))

    def _admit(self, data: bytes, stop: Event) -> Iterator[Block]:
        if granted := self._byte_limit.take(len(data), time.monotonic()):
            yield from self._decode(data[:granted], stop)
        if granted < len(data):
            self._restart(midway=True)
            self.skipped += 1
            self._shed_bytes += len(data) - granted
            self._throttle.warning('input shed: raise "max_bytes_per_second"', bytes=self._shed_bytes)


def open_port(line: LineSettings) -> AnyPort:
    if line.port.startswith("socket://"):
        return SocketPort(line)
    return Rfc2217Port(line) if line.port.startswith("rfc2217://") else Port(line)
