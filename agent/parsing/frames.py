"""This kernel finds frames of fixed length in a stream.

A frame is sync bytes and a payload, then perhaps a checksum and a trailer of fixed bytes.
"""

import numpy as np
from numpy.typing import NDArray

from edgewatch.agent.parsing.checksums import CHECKSUMS, NONE, checksum
from edgewatch.detectors.kernels import Bytes, Indices, as_bytes, helper, kernel

_LOST = 2**62
"""`due` takes this value once a missed frame has been reported, until the next good one."""


@helper
def _is_at(data: Bytes, at: int, sync: Bytes) -> bool:
    matched = 0
    while matched < len(sync) and data[at + matched] == sync[matched]:
        matched += 1
    return matched == len(sync)


@helper
def _unsigned(data: Bytes, big_endian: bool) -> int:
    number = 0
    for k in range(len(data)):
        number = number << 8 | int(data[k if big_endian else len(data) - 1 - k])
    return number


@kernel
def _scan(
    data: Bytes,
    sync: Bytes,
    trailer: Bytes,
    length: int,
    size: int,
    algorithm: int,
    covered_from: int,
    big_endian: bool,
    due: int,
    payloads: Bytes,
    misses: Indices,
    tally: Indices,
) -> None:
    """Copy out each good frame's payload, and note each offset where one was due but did not start."""
    at = found = missed = 0
    while at + size + (len(sync) if algorithm == NONE else 0) <= len(data):
        start, end = at + len(sync), at + len(sync) + length
        trailer_at = at + size - len(trailer)
        good = _is_at(data, at, sync) and _is_at(data, trailer_at, trailer)
        if good and algorithm == NONE:  # Only the next frame's sync shows that this one lost no bytes.
            good = _is_at(data, at + size, sync)
        elif good:
            given = _unsigned(data[end:trailer_at], big_endian)
            good = checksum(algorithm, data[at + covered_from : end]) == given
        if good:
            source, target = data[start:end], payloads[found * length :]
            for k in range(length):
                target[k] = source[k]
            found, at, due = found + 1, at + size, at + size
        else:
            if at >= due:
                misses[missed], missed, due = at, missed + 1, _LOST
            at += 1
    tally[0], tally[1], tally[2], tally[3] = found, missed, at, due


class FrameFinder:
    """The finder takes the first good frame, then the first after its end, however the bytes are cut."""

    def __init__(
        self,
        sync: bytes,
        length: int,
        checksum_name: str | None,
        *,
        covered_from: int,
        trailer: bytes,
        big_endian: bool,
        midway: bool,
    ) -> None:
        """`length` is the payload's, and the checksum covers the frame from the offset `covered_from`.

        `midway` says that the stream may begin inside a frame.
        """
        algorithm, checksum_size = CHECKSUMS[checksum_name]
        self._length = length
        self._size = len(sync) + length + checksum_size + len(trailer)
        marks = as_bytes(sync), as_bytes(trailer)
        self._format = *marks, length, self._size, algorithm, covered_from, big_endian
        self._unfinished = b""
        self._due = self._size - 1 if midway else 0
        """A frame should start by this offset. Garbage is reported once, when none does."""

    def feed(self, data: bytes) -> tuple[NDArray[np.uint8], list[bytes]]:
        """Return the payloads as frames by bytes, and the start of each stretch of garbage."""
        data = self._unfinished + data
        most = len(data) // self._size
        payloads = np.empty((most, self._length), np.uint8)
        misses, tally = np.empty(most + 1, np.int64), np.empty(4, np.int64)
        _scan(as_bytes(data), *self._format, self._due, payloads.ravel(), misses, tally)
        found, missed, used, due = tally.tolist()
        self._unfinished, self._due = data[used:], due - used
        return payloads[:found], [data[at : at + self._size] for at in misses[:missed].tolist()]
