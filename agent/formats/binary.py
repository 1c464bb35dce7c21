"""The `binary` format, for fast ADCs and small sensors, has frames of fixed length.

A frame is sync bytes and a payload, then perhaps a checksum and a trailer.
"""

import contextlib

import numpy as np
from numpy.typing import NDArray

from edgewatch.agent.formats.base import ParsedRows, Parser, Refusal
from edgewatch.agent.formats.guessed_check import GuessedCheck
from edgewatch.agent.formats.known_frames import KnownFrame, known_frame
from edgewatch.agent.formats.layout import PayloadLayout
from edgewatch.agent.formats.settings import FormatSettings
from edgewatch.agent.parsing.checksums import CHECKSUMS
from edgewatch.agent.parsing.frames import FrameFinder

_MOST_MARK_BYTES = 16


class BinaryParser(Parser):
    """This parser finds frames by their sync bytes, and reports each stretch of garbage once."""

    keys = ("fields", "id_field", "sync", "layout", "checksum", "checksum_from", "trailer")

    def __init__(self, settings: FormatSettings, *, midway: bool = False) -> None:
        self._sync = sync = _mark("sync", settings.sync or "")
        self._trailer = b"" if settings.trailer is None else _mark("trailer", settings.trailer)
        id_columns, self.names = settings.split(settings.fields)
        self._layout = layout = PayloadLayout(settings.layout or "", settings.fields, id_columns)
        checksum = None if settings.checksum == "none" else settings.checksum
        if checksum not in CHECKSUMS:
            raise ValueError(f'"checksum" must be one of: {", ".join(filter(None, CHECKSUMS))}, none')
        covered_from = len(sync) if settings.checksum_from is None else settings.checksum_from
        if settings.checksum_from is not None and not (
            checksum and 0 <= covered_from < len(sync) + layout.size
        ):
            raise ValueError(
                f'"checksum_from" needs "checksum", and must be 0 to {len(sync) + layout.size - 1}'
            )
        self._finder = FrameFinder(
            sync,
            layout.size,
            checksum,
            covered_from=covered_from,
            trailer=self._trailer,
            big_endian=layout.byte_order == ">",
            midway=midway,
        )
        self._reason = "no sync bytes, or a bad checksum" if checksum else "no sync bytes around it"
        self.ending = b"" if checksum else sync
        size = len(sync) + layout.size + len(self._trailer)
        self._known = None if settings.checksum else known_frame(sync, size)
        self._guess = GuessedCheck()

    def feed(self, data: bytes) -> ParsedRows:
        payloads, garbage = self._finder.feed(data)
        refusals = [Refusal(start, self._reason) for start in garbage]
        if self._known and len(payloads):
            payloads, damaged = self._sift(self._known, payloads)
            refusals += damaged
        ids, values = self._layout.decode(payloads)
        return ParsedRows(self.names, values, ids, refusals)

    def _sift(
        self, known: KnownFrame, payloads: NDArray[np.uint8]
    ) -> tuple[NDArray[np.uint8], list[Refusal]]:
        """Check a known sensor's sum, which the layout holds as a part of the payload."""
        sync, trailer = (
            np.tile(np.frombuffer(mark, np.uint8), (len(payloads), 1)) for mark in (self._sync, self._trailer)
        )
        frames = np.hstack([sync, payloads, trailer])
        is_bad = np.array([self._guess.rejects(passed=passed) for passed in known.passes(frames)])
        return payloads[~is_bad], [Refusal(frame.tobytes(), "bad checksum") for frame in frames[is_bad]]


def _mark(key: str, text: str) -> bytes:
    with contextlib.suppress(ValueError):
        if 0 < len(mark := bytes.fromhex(text)) <= _MOST_MARK_BYTES:
            return mark
    raise ValueError(f'"{key}" must be 1 to {_MOST_MARK_BYTES} bytes in hex, such as "AA 55"')
