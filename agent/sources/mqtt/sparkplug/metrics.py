"""This module reads the metrics of a Sparkplug B payload. The field numbers are those of its schema."""

import math
import struct
import zlib
from typing import NamedTuple

import numpy as np

from edgewatch.agent.sources.mqtt.payloads import MAX_BATCH_BYTES, MAX_BATCH_VALUES, require_at_most
from edgewatch.agent.sources.mqtt.sparkplug.protobuf import Message, encode

_TIMESTAMP, _METRICS, _UUID, _BODY = 1, 2, 4, 5
_NAME, _ALIAS, _METRIC_TIMESTAMP, _DATATYPE, _IS_HISTORICAL, _IS_NULL, _PROPERTIES = 1, 2, 3, 4, 5, 7, 9
_INT, _LONG, _FLOAT, _DOUBLE, _BOOLEAN, _BYTES, _TEMPLATE = 10, 11, 12, 13, 14, 16, 18
_MEMBERS, _IS_DEFINITION = 2, 5
_KEYS, _VALUES, _PROPERTY_INT, _PROPERTY_STRING = 1, 2, 3, 8

_INTEGER_TYPES = dict(enumerate([(bits, signed) for signed in (True, False) for bits in (8, 16, 32, 64)], 1))
"""The data types 1 to 8 are Int8 to Int64, and then UInt8 to UInt64."""
_BOOLEAN_TYPE, _BOOLEAN_ARRAY_TYPE = 11, 32
_ARRAY_TYPES = dict(enumerate(("<i1", "<i2", "<i4", "<i8", "<u1", "<u2", "<u4", "<u8", "<f4", "<f8"), 22))
_GOOD = 192
"""The other qualities are 0 for bad and 500 for stale."""
_LONGEST_ARRAY = 64
"""A longer array is a waveform or a table, and would use up the source's series."""


class Metric(NamedTuple):
    """A metric's name, data type and unit may be left to its birth, and are then empty or 0."""

    name: str
    alias: int | None
    datatype: int
    unit: str
    is_current: bool
    """This is false for a null, for a value of bad quality, and for one that was stored and forwarded."""
    fields: Message

    @property
    def integer(self) -> int | None:
        """Some encoders put a UInt32 in the field for longs."""
        found = self.fields.integer(_INT)
        return self.fields.integer(_LONG) if found is None else found

    def members(self) -> list["Metric"]:
        """Return the metrics of an instance of a template."""
        template = Message(self.fields.blob(_TEMPLATE) or b"")
        return [] if template.integer(_IS_DEFINITION) else list(map(_metric, template.blobs(_MEMBERS)))

    def values(self, datatype: int) -> dict[str, float] | None:
        """Return the finite numbers by their name's ending, or None for an integer of unknown type."""
        found: dict[str, float] = {}
        if (integer := self.integer) is not None:
            if not datatype:
                return None
            if datatype in _INTEGER_TYPES:
                # A negative Int8 or Int16 comes either in its own width or widened, by the encoder's choice.
                bits, is_signed = _INTEGER_TYPES[datatype]
                integer %= 2**bits
                found[""] = float(integer - 2**bits if is_signed and integer >> bits - 1 else integer)
        elif len(single := self.fields.blob(_FLOAT) or b"") == 4:
            found[""] = float(str(np.frombuffer(single, "<f4")[0]))  # This gives 21.1, and not 21.100000381.
        elif len(double := self.fields.blob(_DOUBLE) or b"") == 8:
            found[""] = struct.unpack("<d", double)[0]
        elif (flag := self.fields.integer(_BOOLEAN)) is not None:
            found[""] = float(bool(flag))
        elif data := self.fields.blob(_BYTES):
            found = {f".{index}": float(item) for index, item in enumerate(_array(data, datatype))}
        return {ending: value for ending, value in found.items() if math.isfinite(value)}


def read_metrics(payload: bytes) -> list[Metric]:
    """Return the metrics of a payload, or raise `ValueError`."""
    require_at_most(len(payload), MAX_BATCH_BYTES, "bytes")
    message = Message(payload)
    if message.text(_UUID) == "SPBV1.0_COMPRESSED":  # Eclipse Tahu wraps a payload in another like this.
        try:
            body = zlib.decompressobj(32 + zlib.MAX_WBITS).decompress(
                message.blob(_BODY) or b"", MAX_BATCH_BYTES + 1
            )
        except zlib.error:
            raise ValueError("the compressed payload is damaged") from None
        require_at_most(len(body), MAX_BATCH_BYTES, "bytes")
        message = Message(body)
    require_at_most(len(message.blobs(_METRICS)), MAX_BATCH_VALUES, "values")
    return list(map(_metric, message.blobs(_METRICS)))


def rebirth_request(time_s: float) -> bytes:
    """Return the payload of the NCMD that asks a node to send its births again."""
    now_ms = max(int(time_s * 1000), 0)
    metric = (
        (_NAME, b"Node Control/Rebirth"),
        (_METRIC_TIMESTAMP, now_ms),
        (_DATATYPE, _BOOLEAN_TYPE),
        (_BOOLEAN, 1),
    )
    return encode((_TIMESTAMP, now_ms), (_METRICS, encode(*metric)))


def _metric(data: bytes) -> Metric:
    fields = Message(data)
    unit, quality = "", None
    if blob := fields.blob(_PROPERTIES):
        properties = Message(blob)
        for key, value in zip(properties.blobs(_KEYS), properties.blobs(_VALUES), strict=False):
            if key == b"engUnit":
                unit = Message(value).text(_PROPERTY_STRING)
            elif key == b"Quality":
                quality = Message(value).integer(_PROPERTY_INT)
    is_current = quality in (None, _GOOD) and not (fields.integer(_IS_NULL) or fields.integer(_IS_HISTORICAL))
    return Metric(
        fields.text(_NAME), fields.integer(_ALIAS), fields.integer(_DATATYPE) or 0, unit, is_current, fields
    )


def _array(data: bytes, datatype: int) -> list[float]:
    """Arrays are packed little-endian. One of booleans has a count first, and then its bits from the top."""
    if datatype == _BOOLEAN_ARRAY_TYPE:
        items = np.unpackbits(np.frombuffer(data[4:], np.uint8))[: int.from_bytes(data[:4], "little")]
    elif datatype in _ARRAY_TYPES and not len(data) % np.dtype(_ARRAY_TYPES[datatype]).itemsize:
        items = np.frombuffer(data, _ARRAY_TYPES[datatype])
    else:
        return []
    return [float(str(item)) for item in items] if len(items) <= _LONGEST_ARRAY else []
