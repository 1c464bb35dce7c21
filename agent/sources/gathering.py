"""How long bytes may pile up in a port: a slow stream is read at once, and a busy one in few large pieces."""

import time
from collections.abc import Callable

from agent.errors import SourceError
from agent.sources.port import BUFFER_BYTES
from agent.sources.stream import READ_BYTES

_GATHER_S = 0.05
_BITS_PER_BYTE = 10


class Pace:
    """Tells whether some spending has run more than a burst ahead of a rate. It soon forgives."""

    def __init__(self, per_second: float, burst: float) -> None:
        self._per_second, self._burst = per_second, burst
        self._ahead = 0.0

    def is_exceeded(self, spent: float, elapsed_s: float) -> bool:
        self._ahead = min(max(self._ahead + spent - self._per_second * elapsed_s, 0), 2 * self._burst)
        return self._ahead > self._burst


class Gatherer:
    """An adapter loses bytes once the kernel's buffer is full, so a piece may take several reads.

    Each comes when the traffic has half filled the buffer, and before a line at full speed could fill it.
    """

    def __init__(self, read: Callable[[float], bytes], baud: int) -> None:
        self._read = read
        self._pause_s = self._longest_pause_s = 0.9 * BUFFER_BYTES * _BITS_PER_BYTE / baud
        self._read_at = self._counted_at = time.monotonic()
        self._rows = Pace(per_second=125, burst=25)
        self._cpu = Pace(per_second=0.25, burst=0.1)  # A small box, or one with many ports, is busy sooner.
        self._cpu_s, self._busy = time.process_time(), False

    def count(self, rows: int) -> None:
        """Take note of what the last piece held. Part of a row costs a wake-up too."""
        elapsed_s, cpu_s = self._read_at - self._counted_at, time.process_time()
        self._busy = self._rows.is_exceeded(max(rows, 1), elapsed_s)
        self._busy |= self._cpu.is_exceeded(cpu_s - self._cpu_s, elapsed_s)
        self._counted_at, self._cpu_s = self._read_at, cpu_s

    def read(self, timeout_s: float) -> bytes:
        """The next piece, which is empty if nothing came for `timeout_s`."""
        began, deadline = self._read_at, time.monotonic() + timeout_s
        if self._busy and (data := self._gather(min(began + _GATHER_S, deadline))):
            half_full_s = (self._read_at - began) * BUFFER_BYTES / 2 / len(data)
            self._pause_s = min(half_full_s, self._longest_pause_s)
            return data
        data = self._read(max(deadline - time.monotonic(), 0))
        self._read_at = time.monotonic()
        return data

    def _gather(self, until: float) -> bytes:
        data, chunk = bytearray(), b""
        while len(data) < READ_BYTES and self._read_at < until:
            backlog = len(chunk) > 0.9 * BUFFER_BYTES  # USB devices can outrun their baud.
            if not backlog and (wait_s := min(self._read_at + self._pause_s, until) - time.monotonic()) > 0:
                time.sleep(wait_s)
            try:
                data += (chunk := self._read(0))
            except SourceError:
                if not data:
                    raise
                break  # What came before the failure still counts, and the next read fails too.
            self._read_at = time.monotonic()
            if not chunk and not backlog:
                break
        return bytes(data)
