"""This module packs state as `transports.storage.packing.pack` does, but a piece at a time.

Packing it whole would copy every matrix several times, and keep the scoring thread waiting meanwhile.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import msgpack
import numpy as np

from edgewatch.transports.storage.packing import _GZIP, _MATRIX, _pack_matrix

_BIN_32, _EXT_32 = 0xC6, 0xC9
"""These start msgpack's bytes and its extensions. The library cannot write either apart from its content."""
_PIECE_BYTES = 1 << 17  # Larger pieces take more memory, and smaller ones more calls.


def packed_pieces(state: dict[str, Any]) -> Iterator[bytes]:
    """Give the bytes that `unpack` reads."""
    compressor = zlib.compressobj(1, wbits=_GZIP)
    yield from map(compressor.compress, _pieces(state, msgpack.Packer(default=_pack_matrix)))
    yield compressor.flush()


def _pieces(value: Any, packer: msgpack.Packer) -> Iterator[bytes]:
    if isinstance(value, dict):
        yield packer.pack_map_header(len(value))
        for key, each in value.items():
            yield packer.pack(key)
            yield from _pieces(each, packer)
    elif isinstance(value, list):
        yield packer.pack_array_header(len(value))
        for each in value:
            yield from _pieces(each, packer)
    elif isinstance(value, np.ndarray) and value.nbytes > _PIECE_BYTES:
        numbers = np.ascontiguousarray(value, "<f8").ravel().view(np.uint8)
        head = (
            packer.pack_array_header(2) + packer.pack(value.shape) + struct.pack(">BI", _BIN_32, len(numbers))
        )
        yield struct.pack(">BIb", _EXT_32, len(head) + len(numbers), _MATRIX) + head
        for start in range(0, len(numbers), _PIECE_BYTES):
            yield numbers[start : start + _PIECE_BYTES].tobytes()
    else:
        yield packer.pack(value)
