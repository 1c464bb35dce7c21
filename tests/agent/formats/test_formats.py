"""What holds for every wire format."""

import itertools
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgewatch.agent.formats import FORMATS
from edgewatch.agent.formats.settings import Message
from edgewatch.agent.sources.common.stream import StreamSettings
from tests.agent.formats.wire import block, sentence, telegram

BINARY = {"format": "binary", "sync": "AA", "layout": ">H", "fields": ("x",)}
CASES = {  # settings, and a frame that holds 258
    "csv": ({"fields": ("x",)}, b"258\n"),
    "csv ids": ({"fields": ("id", "x"), "id_field": "id", "delimiter": " "}, b"a  258\r\n"),
    "labels": ({"format": "labels"}, b"x: 258 V\n"),
    "json": ({"format": "json", "id_field": "id"}, b'{"id":1,"a":{"x":258}}\n'),
    "influx": ({"format": "influx"}, b"air,room=a x=258i 17\n"),
    "regex": ({"format": "regex", "pattern": r"T(?P<x>\S+)"}, b"T258\n"),
    "binary": (BINARY, b"\xaa\1\2"),
    "binary sum": (BINARY | {"checksum": "sum8"}, b"\xaa\1\2\3"),
    "binary ids": (BINARY | {"layout": ">Be", "fields": ("id", "x"), "id_field": "id"}, b"\xaa\7\x5c\x08"),
    "tinyos": (
        {"format": "tinyos", "message": (Message(type=6, layout=">H", fields=("x",)),)},
        bytes.fromhex("7e 45 00 ff ff 00 01 02 00 06 01 02 59 75 7e"),
    ),
    "mysensors": ({"format": "mysensors"}, b"1;2;1;0;0;258\n"),
    "nmea": ({"format": "nmea"}, sentence("SDDPT,258,0")),
    "vedirect": ({"format": "vedirect"}, block(PID="0xA053", PPV=258) + b":A0002000148\n"),
    "dsmr": ({"format": "dsmr"}, telegram("1-0:32.7.0(258.0*V)")),
    "regex nmea": ({"format": "regex", "pattern": r"DPT,(?P<x>\d+)"}, sentence("SDDPT,258,0")),
    "regex vedirect": ({"format": "regex", "pattern": r"^V\t(?P<x>\d+)$"}, block(PID="0xA053", V=258)),
    "regex dsmr": ({"format": "regex", "pattern": r"\((?P<x>\d+)\*V"}, telegram("1-0:32.7.0(258*V)")),
}
TOKENS = [
    *(bytes([byte]) for byte in b"3, \r\n:\xff\xaa\x7e\x7d"),
    b"nan",
    b"1e999",
    b"0" * 2047,
    b"[" * 2047,
]
every_case = pytest.mark.parametrize(("keys", "frame"), CASES.values(), ids=CASES)


def streams(frame):
    parts = st.slices(len(frame)).map(lambda part: frame[part])
    pieces = st.just(frame) | parts | st.sampled_from(TOKENS) | st.binary(max_size=8)
    return st.lists(pieces, max_size=30).map(b"".join)


def build(keys, midway=False):
    settings = StreamSettings(**keys)
    return FORMATS[settings.format](settings, midway=midway)


def outcome(parser, pieces):
    found = [parser.feed(piece) for piece in [*pieces, parser.ending]]
    return [r for rows in found for r in rows.records], [r for rows in found for r in rows.refusals]


def test_refusals_keep_their_order_beside_a_checksum():
    lines = [b"\0a 1\n", b"0" * 5000 + b"$\n"]
    keys = {"fields": ("id", "x"), "id_field": "id", "delimiter": " "}
    assert outcome(build(keys), [b"".join(lines)]) == outcome(build(keys), lines)


def test_every_format_has_a_case():
    assert {StreamSettings(**keys).format for keys, _ in CASES.values()} == set(FORMATS)


@every_case
@given(midway=st.booleans(), data=st.data())
def test_rows_are_the_same_however_the_bytes_are_cut(keys, frame, midway, data):
    stream = data.draw(streams(frame))[: 200 if "sync" in keys else 5000]  # longer than any frame or line
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=8)))
    at_random = [stream[start:end] for start, end in itertools.pairwise([0, *cuts, len(stream)])]
    bytewise = [bytes([byte]) for byte in stream]
    whole, *others = (
        repr(outcome(build(keys, midway), pieces)) for pieces in ([stream], bytewise, at_random)
    )
    assert others == [whole, whole]


@every_case
@given(data=st.data())
def test_no_bytes_crash_a_parser_or_make_it_grow_and_it_then_resynchronises(keys, frame, data):
    parser, noise = build(keys), data.draw(streams(frame) | st.binary(max_size=64)) or b"1"
    for _ in range(8):
        parser.feed((noise * (1 + 700 // len(noise)))[:2100])
        assert len(pickle.dumps(parser)) < 12_000
    records, _ = outcome(parser, [frame * 4])
    assert [list(record.samples.values()) for record in records[-2:]] == [[258], [258]]
