"""Frames of a fixed length, for fast ADCs: sync bytes, a payload and perhaps a checksum.

Every place in the bytes is tried at once, so there is no Python step for each frame.
"""

import contextlib

import numpy as np

from agent.formats.base import Parser, Refusal, Rows
from agent.formats.checksums import CHECKSUMS, Bytes, Places
from agent.formats.layout import Layout
from agent.formats.settings import FormatSettings

_LOST = 2**62


class BinaryParser(Parser):
    keys = ("fields", "id_field", "sync", "layout", "checksum")

    def __init__(self, settings: FormatSettings, *, midway: bool = False) -> None:
        self._sync = b""
        with contextlib.suppress(ValueError):
            self._sync = bytes.fromhex(settings.sync or "")
        if not 0 < len(self._sync) <= 16:
            raise ValueError('"sync" must be 1 to 16 bytes in hex, such as "AA 55"')
        id_places, self.names = settings.split(settings.fields)
        self._layout = Layout(settings.layout or "", settings.fields, id_places)
        self._checksum = CHECKSUMS[settings.checksum] if settings.checksum else None
        self._size = len(self._sync) + self._layout.size + (self._checksum.size if self._checksum else 0)
        # With no checksum, only the next frame's sync shows that this one lost no bytes.
        self.ending = b"" if self._checksum else self._sync
        self._unfinished = b""
        self._due = self._size - 1 if midway else 0
        """The place by which a frame should start. Garbage is refused once, when that is missed."""

    def feed(self, data: bytes) -> Rows:
        data = self._unfinished + data
        array = np.frombuffer(data, np.uint8)
        tried = max(0, len(data) - self._size - len(self.ending) + 1)
        starts = _without_overlaps(self._find(array, tried), self._size)

        dues = np.append(self._due, starts + self._size)
        missed = np.append(starts, tried) > dues
        reason = "no sync bytes, or a bad checksum" if self._checksum else "no sync bytes around it"
        refusals = [Refusal(data[place : place + self._size], reason) for place in dues[missed].tolist()]
        used = max(tried, int(dues[-1]) if len(starts) else 0)
        self._due = _LOST if missed[-1] else int(dues[-1]) - used
        self._unfinished = data[used:]

        ids, values = self._layout.decode(_cut(array, starts + len(self._sync), self._layout.size))
        return Rows(self.names, values, ids, refusals)

    def _find(self, array: Bytes, tried: int) -> Places:
        """Return those of the first `tried` places at which a good frame could start."""
        starts = np.flatnonzero(array[:tried] == self._sync[0])
        for offset, byte in [*enumerate(self._sync), *enumerate(self.ending, self._size)][1:]:
            starts = starts[array[starts + offset] == byte]
        if self._checksum and len(starts):
            payloads, length = starts + len(self._sync), self._layout.size
            sent = _cut(array, payloads + length, self._checksum.size)
            kind = f"{self._layout.order}u{self._checksum.size}"
            starts = starts[self._checksum.compute(array, payloads, length) == sent.view(kind)[:, 0]]
        return starts


def _cut(array: Bytes, starts: Places, length: int) -> Bytes:
    return np.asarray(array[starts[:, np.newaxis] + np.arange(length)])


def _without_overlaps(starts: Places, size: int) -> Places:
    """Take the first frame, then the first after its end, and so on, by pointer doubling."""
    if (np.diff(starts) >= size).all():
        return starts
    end = len(starts)
    jump = np.append(np.searchsorted(starts, starts + size), end)
    chain = np.zeros(1, np.intp)
    while chain[-1] != end:
        chain, jump = np.append(chain, jump[chain]), jump[jump]
    return np.asarray(starts[chain[chain != end]])
