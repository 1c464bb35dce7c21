"""Small sensors end their frames in sums of many kinds."""

import struct

import pytest

from tests.agent.formats.wire import read

PMS = b"BM" + struct.pack(">14H", 28, 5, 8, 9, 5, 8, 9, 900, 300, 50, 4, 1, 0, 0x9700)
SENSORS = {  # A frame, its value, a layout of all its bytes, and the keys that spell its checksum out.
    "PMS5003": (
        PMS + struct.pack(">H", sum(PMS)),
        8,
        ">10xH18x",
        {"layout": ">10xH16x", "checksum": "sum16", "checksum_from": 0},
    ),
    "SDS011": (
        bytes.fromhex("aa c0 d4 04 3a 0a a1 60 1d ab"),
        1236,
        "<H6x",
        {"layout": "<H4x", "checksum": "sum8", "trailer": "AB"},
    ),
    "MH-Z19": (
        bytes.fromhex("ff 86 02 60 47 00 00 00 d1"),
        608,
        ">H5x",
        {"layout": ">H4x", "checksum": "sum8-negated", "checksum_from": 1},
    ),
}
every_sensor = pytest.mark.parametrize(("frame", "value", "whole", "keys"), SENSORS.values(), ids=SENSORS)


def values(data, frame, **keys):
    rows, reasons = read(data, format="binary", sync=frame[:2].hex(), fields=("x",), **keys)
    return [row["x"] for row in rows], len(reasons)


@every_sensor
def test_a_changed_frame_is_skipped_and_counted_with_or_without_the_keys(frame, value, whole, keys):
    for at in range(2, len(frame) - 1):
        data = frame[:at] + bytes([frame[at] ^ 0x40]) + frame[at + 1 :] + frame * 2
        assert values(data, frame, layout=whole) == values(data, frame, **keys) == ([value] * 2, 1)


@every_sensor
def test_an_imitation_with_no_sum_is_read_after_a_few_frames_or_at_once_if_told(frame, value, whole, keys):
    data = (frame[:-2] + b"\0\0") * 20
    assert values(data, frame, layout=whole) == ([value] * 12, 8)
    assert values(data, frame, layout=whole, checksum="none") == ([value] * 20, 0)


def test_a_wrong_trailer_rules_a_frame_out():
    frame, value, _, keys = SENSORS["SDS011"]
    assert values(frame[:-1] + b"\0" + frame, frame, **keys) == ([value], 1)


def test_a_float_that_is_no_number_leaves_its_neighbour():
    data = b"\xaa" + struct.pack("<2f", float("inf"), 2)
    rows, _ = read(data, format="binary", sync="AA", layout="<2f", fields=("x", "y"))
    assert str(rows) == "[{'x': nan, 'y': 2.0}]"


@pytest.mark.parametrize(
    "keys",
    [{"checksum": "nmea"}, {"checksum_from": 0}, {"checksum": "sum8", "checksum_from": 4}, {"trailer": "x"}],
)
def test_bad_keys_are_explained(keys):
    with pytest.raises(ValueError, match=f'^"{list(keys)[-1]}"'):
        values(b"", b"BM", layout="<H", **keys)
