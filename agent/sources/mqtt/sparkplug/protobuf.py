"""This module reads and writes the wire encoding of Protocol Buffers.

Sparkplug needs five small messages. Google's runtime is a native library of several megabytes, whose
generated code must match its version, and that is too much for a small daemon to carry for them.
"""

_VARINT, _FIXED64, _BYTES, _FIXED32 = 0, 1, 2, 5
_NOT_PROTOBUF = "the payload is not Sparkplug B"


class Message:
    """A message gives its fields by number. Of a repeated field, the single getters give the last."""

    def __init__(self, data: bytes) -> None:
        """Raises `ValueError` if the bytes are not a whole message."""
        self._integers: dict[int, int] = {}
        self._blobs: dict[int, list[bytes]] = {}
        position = 0
        while position < len(data):
            tag, position = _varint(data, position)
            number, wire_type = tag >> 3, tag & 7
            if not number or wire_type not in (_VARINT, _FIXED64, _BYTES, _FIXED32):
                raise ValueError(_NOT_PROTOBUF)
            if wire_type == _VARINT:
                self._integers[number], position = _varint(data, position)
                continue
            size = 8 if wire_type == _FIXED64 else 4
            if wire_type == _BYTES:
                size, position = _varint(data, position)
            if position + size > len(data):
                raise ValueError(_NOT_PROTOBUF)
            self._blobs.setdefault(number, []).append(data[position : position + size])
            position += size

    def integer(self, number: int) -> int | None:
        return self._integers.get(number)

    def blobs(self, number: int) -> list[bytes]:
        """Return each value of a field that holds bytes, text, a message or a float."""
        return self._blobs.get(number, [])

    def blob(self, number: int) -> bytes | None:
        return self._blobs[number][-1] if number in self._blobs else None

    def text(self, number: int) -> str:
        return (self.blob(number) or b"").decode(errors="replace")


def encode(*fields: tuple[int, int | bytes]) -> bytes:
    """Write a message of numbered fields, which hold unsigned integers or bytes."""
    return b"".join(
        _encoded(number << 3 | _VARINT) + _encoded(value)
        if isinstance(value, int)
        else _encoded(number << 3 | _BYTES) + _encoded(len(value)) + value
        for number, value in fields
    )


def _varint(data: bytes, start: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(data[start : start + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value & (2**64 - 1), start + count + 1
    raise ValueError(_NOT_PROTOBUF)


def _encoded(value: int) -> bytes:
    return bytes([value & 0x7F | 0x80]) + _encoded(value >> 7) if value > 0x7F else bytes([value])
