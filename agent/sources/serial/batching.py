"""A slow serial stream is read at once, and a busy one in a few large batches, which costs less CPU."""

import time
from collections.abc import Callable

from edgewatch.agent.errors import SourceError
from edgewatch.agent.sources.serial.port import BUFFER_BYTES

_BATCH_S = 1 / 60
"""A busy port is read in batches this long. Longer wakes the CPU less, and delays an alert by as much."""
_FAST_BATCH_S = 1 / 30
_FAST_ROWS_PER_S = 4000
"""A stream above this rate gets the longer batches.

Scoring its samples already takes much of the CPU that a port should cost, which leaves less for waking.
"""
_BATCH_BYTES = 2**18
"""A batch ends early at this size. More spreads a block's fixed cost over more samples, and takes memory."""
_BURST_ROWS = 10
"""A stream is busy once it is this many rows ahead of one row a batch.

More keeps longer bursts prompt, at a higher cost in CPU.
"""
_BITS_PER_BYTE = 10


class ReadBatcher:
    """The batcher decides when to read a port.

    An adapter loses bytes once the kernel's buffer is full, so a batch may take several reads. Each comes
    when the traffic has half filled the buffer, and before a line at full speed could fill it.
    """

    def __init__(self, read: Callable[[float], bytes], baud: int) -> None:
        self._read = read
        self._pause_s = self._longest_pause_s = 0.9 * BUFFER_BYTES * _BITS_PER_BYTE / baud
        self._read_at = self._counted_at = time.monotonic()
        self._batch_s = _BATCH_S
        self._rows_ahead = 0.0  # This counts the rows beyond one a batch.

    @property
    def is_busy(self) -> bool:
        return self._rows_ahead > _BURST_ROWS

    def count(self, rows: int) -> None:
        """Take note of what the last batch held. Part of a row costs a wake-up too."""
        elapsed_s = self._read_at - self._counted_at
        self._counted_at = self._read_at
        self._batch_s = _FAST_BATCH_S if self.is_busy and rows > _FAST_ROWS_PER_S * elapsed_s else _BATCH_S
        allowed = elapsed_s / _BATCH_S
        self._rows_ahead = min(max(self._rows_ahead + max(rows, 1) - allowed, 0), 2 * _BURST_ROWS)

    def read(self, timeout_s: float) -> bytes:
        """Return the next batch, which is empty if nothing came for `timeout_s`."""
        began = self._read_at
        deadline = time.monotonic() + timeout_s
        if self.is_busy and (data := self._read_batch(min(began + self._batch_s, deadline))):
            half_full_s = (self._read_at - began) * BUFFER_BYTES / 2 / len(data)
            self._pause_s = min(half_full_s, self._longest_pause_s)
            return data
        data = self._read(max(deadline - time.monotonic(), 0))
        self._read_at = time.monotonic()
        return data

    def _read_batch(self, until: float) -> bytes:
        data = bytearray()
        chunk = b""
        while len(data) < _BATCH_BYTES and self._read_at < until:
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
