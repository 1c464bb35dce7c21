"""Learned state is packed as msgpack with matrices, then gzipped, for a smaller size and a checksum."""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import msgpack
import numpy as np

_MATRIX = 1
_GZIP = 31
_BIN_32, _EXT_32 = 0xC6, 0xC9
"""These start msgpack's bytes and its extensions. The library cannot write either apart from its content."""
_PIECE_BYTES = 1 << 17  # Larger pieces take more memory, and smaller ones more calls.


def pack(state: dict[str, Any]) -> bytes:
    return b"".join(packed_pieces(state))


def packed_pieces(state: dict[str, Any]) -> Iterator[bytes]:
    """Give what `pack` does in pieces, so that a large matrix is never copied whole."""
    compressor = zlib.compressobj(1, wbits=_GZIP)
    yield from map(compressor.compress, _pieces(state, msgpack.Packer(default=_pack_matrix)))
    yield compressor.flush()


def unpack(packed: bytes) -> dict[str, Any]:
    """Read what `pack` wrote, or raise ValueError if it is damaged."""
    try:
        return dict(msgpack.unpackb(zlib.decompress(packed, _GZIP), ext_hook=_unpack_matrix))
    except (TypeError, zlib.error) as error:
        raise ValueError(str(error)) from error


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


def _pack_matrix(matrix: np.ndarray) -> Any:
    return msgpack.ExtType(
        _MATRIX, msgpack.packb([matrix.shape, np.ascontiguousarray(matrix, "<f8").ravel().data])
    )


def _unpack_matrix(_code: int, data: bytes) -> np.ndarray:
    shape, numbers = msgpack.unpackb(data)
    return np.frombuffer(numbers, "<f8").reshape(shape)
