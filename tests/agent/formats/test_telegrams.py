"""VE.Direct and DSMR, by their own formats and under a pattern."""

import pytest

from edgewatch.agent.formats import FORMATS
from edgewatch.agent.formats.dsmr import crc16
from tests.agent.formats.wire import block, read, telegram

BLOCK = block(PID="0xA053", V=12803, I=-350)
TELEGRAM = telegram("1-3:0.2.8(50)", "1-0:1.7.0(12.803*kW)")
HEX = b":A0002000148\n"
READERS = [
    (BLOCK, {"format": "vedirect"}),
    (BLOCK, {"format": "regex", "pattern": r"^V\t(?P<x>\d+)$"}),
    (BLOCK, {"format": "regex", "pattern": r"^V\t(?P<x>\d+)$", "checksum": "vedirect"}),
    (TELEGRAM, {"format": "dsmr"}),
    (TELEGRAM, {"format": "regex", "pattern": r"1\.7\.0\((?P<x>[\d.]+)"}),
    (TELEGRAM, {"format": "regex", "pattern": r"1\.7\.0\((?P<x>[\d.]+)", "checksum": "dsmr"}),
]


@pytest.mark.parametrize(("good", "keys"), READERS)
def test_no_changed_or_lost_byte_gives_a_wrong_value_or_costs_a_later_telegram(good, keys):
    (row,), _ = read(good, **keys)
    for at in range(len(good)):
        for byte in {b"", b"9", b"\xff"} - {good[at : at + 1]}:
            rows, _ = read(good + good[:at] + byte + good[at + 1 :] + good * 2, **keys)
            assert rows == [row] * max(len(rows), 2), (at, byte)


@pytest.mark.parametrize(("good", "keys"), READERS)
def test_a_damaged_telegram_is_counted_even_if_it_is_the_first(good, keys):
    rows, reasons = read(good.replace(b"803", b"903") + good, **keys)
    assert (len(rows), sum("checksum" in reason for reason in reasons)) == (1, 1)


@pytest.mark.parametrize(("good", "keys"), [READERS[0], READERS[3]])
def test_joining_midway_forgives_a_tail(good, keys):
    for at in range(1, len(good) - 12):
        rows, reasons = read(good[at:] + good, midway=True, **keys)
        assert (bool(rows), reasons) == (True, [])


def test_vedirect_fields_come_in_plain_units():
    fields = {"PID": "0x203", "FW": 159, "SER#": 1234, "V": 26201, "SOC": 876, "H19": 1234, "LOAD": "ON"}
    fields |= {"TTG": -1, "CE": "---", "OR": "0x00000010", "NEW": 7}
    expected = {"battery_voltage": 26.201, "state_of_charge": 87.6, "yield_total": 12.34, "load": 1}
    assert read(block(**fields), format="vedirect") == ([expected | {"off_reason": 16, "NEW": 7}], [])


def test_a_hex_message_may_come_anywhere_but_before_the_checksums_byte():
    for at in range(len(BLOCK) - 1):
        found = read(BLOCK[:at] + HEX + BLOCK[at:] + HEX + BLOCK, format="vedirect")
        assert found == ([{"battery_voltage": 12.803, "battery_current": -0.35}] * 2, [])


def test_the_checksum_may_be_any_byte_even_a_colon_or_a_line_end():
    blocks = [
        block(PPV=1, X=f"{'~' * (k // 64)}{chr(60 + k % 64)}{'A' * j}") for k in range(128) for j in range(4)
    ]
    assert {each[-1] for each in blocks} >= set(b":\r\n\t")
    assert read(HEX.join(blocks), format="vedirect", fields=("panel_power",)) == (
        [{"panel_power": 1}] * 512,
        [],
    )


def test_a_pattern_finds_the_checksum_of_blocks_with_no_product_id_from_the_second_on():
    good = block(V=12803, I=1)
    rows, _ = read(good + good.replace(b"128", b"928") + good, format="regex", pattern=r"^V\t(?P<x>\d+)")
    assert rows == [{"x": 12803}] * 2


def test_a_banner_that_only_looks_like_vedirect_loses_no_line():
    rows, _ = read(b"PID\t0x0043\r\n" + b"T=1\r\n" * 500, format="regex", pattern=r"T=(?P<t>\d)")
    assert len(rows) == 500


def test_the_crc_has_its_standard_check_value():
    assert crc16(b"123456789") == 0xBB3D


def test_dsmr_names_its_readings_and_leaves_out_ids_times_and_logs():
    data = telegram(
        "1-3:0.2.8(50)",
        "0-0:1.0.0(170102192002W)",
        "0-0:96.1.1(3132333435)",
        "1-0:1.8.2(000004.426*kWh)",
        "1-0:1.7.0(0244*W)",
        "1-0:2.8.0(1.234*MWh)",
        "1-0:52.7.0(230.1*V)",
        "1-0:71.7.0(002*A)",
        "1-0:9.7.0(00.250*kVA)",
        "1-0:99.97.0(1)(0-0:96.7.19)(101208152415W)(0000000240*s)",
        "0-1:24.1.0(003)",
        "0-1:24.2.1(170102161005W)(00000.107*m3)",
        "0-2:24.1.0(007)",
        "0-2:24.2.1(170102161005W)(00872.234*m3)",
        "0-3:24.2.1(700101010000W)(00000000)",
    )
    expected = {"energy_import_t2": 4.426, "power_import": 0.244, "voltage_l2": 230.1, "current_l3": 2}
    expected |= {"energy_export": 1234, "obis_9_7_0": 0.25, "gas_1": 0.107, "water_2": 872.234}
    assert read(data, format="dsmr") == ([expected], [])


def test_an_old_meter_has_no_crc_and_its_gas_on_the_next_line():
    gas = "0-1:24.3.0(090212160000)(00)(60)(1)(0-1:24.2.1)(m3)"
    data = telegram("1-0:1.7.0(0x.19*kW)", "0-1:24.1.0(3)", gas, "(00001.001)", has_crc=False)
    assert read(data, format="dsmr") == ([{"gas_1": 1.001}], [])


def test_a_new_meter_must_send_its_crc():
    assert read(TELEGRAM[:-6] + b"\r\n", format="dsmr") == ([], ["bad DSMR checksum"])


@pytest.mark.parametrize(
    ("name", "field", "meaning"),
    [
        ("dsmr", "gas_1", ("m³", None)),
        ("dsmr", "peak_demand", ("kW", "ignore")),
        ("dsmr", "meter.power_import", None),
        ("vedirect", "battery_voltage", ("V", None)),
        ("vedirect", "peak_power_yesterday", ("W", "ignore")),
    ],
)
def test_a_format_gives_units_and_leaves_what_jumps_by_design_unwatched(name, field, meaning):
    assert FORMATS[name].meaning(field) == meaning
