"""Fuzz the wire formats with Atheris: `python -m benchmarks.fuzz.wire [TARGET...] [-max_total_time=60]`.

It needs `pip install atheris`. Arguments that begin with a dash go to libFuzzer. A parser must never raise,
must give no infinite sample, and must give the same rows however its input is cut. The target `pattern`
compares the bounded matcher with Python's `re`.
"""

import math
import re
import sys
import tempfile
import warnings
from functools import reduce
from operator import xor
from pathlib import Path
from typing import Any

from benchmarks.fuzz.engine import fuzz
from edgewatch.agent.formats import FORMATS
from edgewatch.agent.formats.advice import format_advice
from edgewatch.agent.formats.bounded_pattern import BoundedPattern
from edgewatch.agent.formats.dsmr import crc16
from edgewatch.agent.formats.settings import FormatSettings, Message

_NMEA = (
    b"$WIMWV,214.8,R,5.1,M,A*??\r\n$GPGGA,1,4807.5,N,01130,E,1,08,0.9,545,M*??\r\n$YXXDR,C,19,C,Air*??\r\n"
)
_VEDIRECT = b"\r\nPID\t0xA053\r\nV\t12803\r\nOR\t0x01\r\nLOAD\tON\r\nChecksum\t?:A0002000148\n"
_DSMR = b"/ISK5x\r\n\r\n1-0:1.7.0(00.244*kW)\r\n0-1:24.1.0(003)\r\n0-1:24.2.1(17W)(0.107*m3)\r\n!????\r\n"
_BINARY = {"sync": "FF 86", "fields": ("x",)}
_SETTINGS: dict[str, tuple[dict[str, Any], bytes]] = {
    "csv": ({"fields": ("a", "b", "c")}, b"1,2.5,-3\r\nnan,ERR,4\n"),
    "csv ids": (
        {"fields": ("id", "", "a", "b"), "id_field": "id", "decimal": ",", "delimiter": ";"},
        b"a;;1,5;2\n",
    ),
    "labels": ({}, b"Temp: 21.5 C, hum=40%\n"),
    "json": ({}, b'{"a":{"t":21.5},"b":[1,true]}\n'),
    "regex": ({"pattern": r"(?P<x>[-\d.]+)"}, _NMEA + _VEDIRECT + _DSMR),
    "binary": (_BINARY | {"layout": ">H5x"}, bytes.fromhex("ff86026047000000d1") * 2),
    "binary sum": (_BINARY | {"layout": "<e", "checksum": "sum16", "trailer": "AB"}, b"\xff\x86\1\2\3\0\xab"),
    "tinyos": (
        {"message": (Message(type=6, layout=">H", fields=("x",)),)},
        bytes.fromhex("7e 45 00 ff ff 00 01 02 00 06 01 02 59 75 7e"),
    ),
    "mysensors": ({}, b"12;1;1;0;0;21.5\n"),
    "nmea": ({}, _NMEA),
    "vedirect": ({}, _VEDIRECT),
    "dsmr": ({}, _DSMR),
}
"""This gives each target's settings and a first input. Its name begins with its format."""
TARGETS = {name: ({}, b"a=1\n") for name in FORMATS} | _SETTINGS | {"pattern": ({}, b"(?P<x>[\\w.]+){2}\0ab")}


def _sealed(data: bytes) -> bytes:
    """Fill in each checksum that is written as question marks, which a fuzzer would never get right."""
    data = re.sub(rb"\$([^$*]*)\*\?\?", lambda m: b"$%s*%02X" % (m[1], reduce(xor, m[1], 0)), data)
    data = re.sub(rb"(/[^/!]*!)\?{4}", lambda m: b"%s%04X" % (m[1], crc16(m[1])), data)
    return re.sub(rb"(\r\nPID[^?]*Checksum\t)\?", lambda m: m[1] + bytes([-sum(m[1]) % 256]), data)


def _read(target: str, pieces: list[bytes], midway: bool) -> tuple[str, list[str]]:
    parser = FORMATS[target.split()[0]](FormatSettings(**TARGETS[target][0]), midway=midway)
    found = [parser.feed(piece) for piece in (*pieces, parser.ending)]
    records = [record for each in found for record in each.records]
    assert not any(math.isinf(value) for record in records for value in record.samples.values())
    return repr(records), sorted(refusal.reason for each in found for refusal in each.refusals)


def _check_format(target: str, step: int, data: bytes) -> None:
    data = _sealed(data)
    pieces = [data[at : at + step] for at in range(0, len(data), step)]
    assert _read(target, [data], step % 2 == 0) == _read(target, pieces, step % 2 == 0), (target, step, data)
    format_advice(data[:80], target)


def _check_pattern(data: bytes) -> None:
    text, _, line = data[:40].decode("latin-1").partition("\0")
    pattern = f"(?P<all>{text})"
    try:
        with warnings.catch_warnings(action="ignore"):
            match = re.search(pattern, line := line[:8] or "1")
    except (re.error, OverflowError, ValueError):
        return
    if not re.search(r"\d{3}", text):  # Huge repeats are refused by design.
        assert BoundedPattern(pattern).search(line) == (match.groupdict("") if match else {}), (pattern, line)


def main() -> None:
    targets = [word for word in sys.argv[1:] if not word.startswith("-")] or list(TARGETS)

    def check(data: bytes) -> None:
        """The first byte picks the target, and the second how the rest is cut."""
        if len(data) > 2:
            if (target := targets[data[0] % len(targets)]) == "pattern":
                _check_pattern(data[2:])
            else:
                _check_format(target, 1 + data[1], data[2:])

    corpus = Path(tempfile.mkdtemp(prefix="wire-fuzz-"))
    for number, target in enumerate(targets):
        (corpus / str(number)).write_bytes(bytes([number, 6]) + TARGETS[target][1])
    options = [word for word in sys.argv[1:] if word.startswith("-")]
    defaults = ["-max_total_time=60", f"-artifact_prefix={corpus}/"]
    fuzz(check, ("formats", "values"), [sys.argv[0], *defaults, *options, str(corpus)])


if __name__ == "__main__":
    main()
