"""This fuzzes the rules for values, and the payloads of the mqtt source, with Atheris.

    pip install atheris
    python -m benchmarks.fuzz.payloads -max_total_time=180 -timeout=2

The first byte of an input chooses the target. Other options are libFuzzer's.
"""

import gzip
import math
import re
import struct
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import structlog

from benchmarks.fuzz.engine import fuzz
from edgewatch.agent.formats.base import Record
from edgewatch.agent.formats.settings import FormatSettings
from edgewatch.agent.sources.common.motes import Motes
from edgewatch.agent.sources.mqtt.payloads import PayloadReader
from edgewatch.agent.sources.mqtt.sparkplug.nodes import Nodes, parse_topic
from edgewatch.agent.sources.mqtt.sparkplug.protobuf import encode
from edgewatch.agent.sources.mqtt.topics import MAX_NAME_LENGTH, field_name
from edgewatch.agent.values.influx import split_influx
from edgewatch.agent.values.json_text import split_json
from edgewatch.agent.values.keys import id_keys
from edgewatch.agent.values.labelled import is_labelled, split_labelled
from edgewatch.agent.values.units import common_unit, parse_quantity

SEPARATOR = b"\xfe\xfe"
"""This parts the messages of one input."""


def values(data: bytes) -> None:
    """No text makes a splitter raise, or gives an infinite sample."""
    text = data.decode(errors="replace")
    point = split_influx(text)
    records = [split_json(text), split_labelled(text), point.fields if point else {}, {"": text}]
    is_labelled(text)
    for record in records:
        id_keys(record)
        for quantity in (parse_quantity(cell, mark) for cell in record.values() for mark in (None, ",")):
            if quantity:
                assert not math.isinf(quantity.to(common_unit([quantity.unit, "kW"])) or 0)


def payloads(format_name: str, data: bytes) -> None:
    reader, records = PayloadReader(format_name, FormatSettings()), list[Record]()
    for payload in data.split(SEPARATOR):
        with suppress(ValueError):
            records += reader.read("pi/load/load", payload)
    require_safe_series(records)


def sparkplug(data: bytes) -> None:
    nodes, records = Nodes(), list[Record]()
    kinds = "NBIRTH/n", "NDATA/n", "DBIRTH/n/d", "DDATA/n/d", "NDEATH/n"
    for kind, payload in zip(kinds, data.split(SEPARATOR), strict=False):
        topic = parse_topic(f"spBv1.0/g/{kind}")
        assert topic
        with suppress(ValueError):
            records += nodes.read(topic, payload).records
    require_safe_series(records)


def require_safe_series(records: Sequence[Record]) -> None:
    motes = Motes(4, 16, 1.0, name_series=field_name)
    for now, record in enumerate(records):
        motes.observe("t", record, now / 8)
        (row,), _ = motes.admit([("t", record)], now / 8)
        motes.table([row])
        for name, value in row.items():
            assert re.fullmatch(r"t(\.[A-Za-z0-9_-]+)*", name), name
            assert len(name) <= MAX_NAME_LENGTH
            assert math.isfinite(value)
    assert motes.discoveries.units.keys() | motes.discoveries.devices.keys() <= set(motes.names)


def _births() -> list[bytes]:
    unit = 9, encode((1, b"engUnit"), (2, encode((1, 12), (8, b"kW"))))
    level = encode((1, b"a/b"), (2, 1), (4, 9), unit) + b"\x65" + struct.pack("<f", 21.5)
    members = encode((2, encode((1, b"m"), (4, 2), (10, 65_535))))
    others = encode((1, b"u"), (4, 19), (18, members)), encode((1, b"v"), (4, 30), (16, bytes(8)))
    birth = encode(*((2, metric) for metric in (level, *others, encode((1, b"bdSeq"), (11, 3)))))
    packed = encode((4, b"SPBV1.0_COMPRESSED"), (5, gzip.compress(birth)))
    return [SEPARATOR.join([birth, encode((2, encode((2, 1), (10, 5))))] * 2 + [birth]), packed]


_TEXTS = [
    b'{"model":"A","id":5,"a":{"t":nan,"p":"1.21 kW"},"c":"255,128,100",}\xfe\xfe{"id":6,"a":{"p":"9 W"}}',
    b'[{"id":1,"value":21,5,"unit":"kW"},{"id":2,"value":1e308,"unit":"mW"}]',
    b'{"metrics":[{"name":"cpu","tags":{"host":"pi","n":"1"},"fields":{"idle":1}}]}',
    b'[{"values":[1,null],"dsnames":["a","b"],"host":"h","plugin":"p","type":"t","type_instance":"i"}]',
    b'my\\ air,room=a\\,b,host=h t=-1.5,n=3i,s="a \\"b" 17\nm x=T',
    b"1741910400.555:1:U:nan\0",
    "12:00:01 Humidity: 44.00%  T: 22,1°C 71.78°F node=3 p=1 234,5 kWh door: open".encode(),
]
TARGETS: list[tuple[Callable[[bytes], None], list[bytes]]] = [
    (values, _TEXTS),
    (partial(payloads, "auto"), _TEXTS),
    (partial(payloads, "labels"), _TEXTS[-1:]),
    (sparkplug, _births()),
]
"""Each target comes with the inputs that it starts from."""


def run(data: bytes) -> None:
    if data:
        TARGETS[data[0] % len(TARGETS)][0](data[1:])


def main() -> None:
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    with tempfile.TemporaryDirectory() as corpus:
        for number, (_, seeds) in enumerate(TARGETS):
            for index, seed in enumerate(seeds):
                Path(corpus, f"{number}-{index}").write_bytes(bytes([number]) + seed)
        fuzz(run, ("values", "sources", "formats"), [*sys.argv, corpus])


if __name__ == "__main__":
    main()
