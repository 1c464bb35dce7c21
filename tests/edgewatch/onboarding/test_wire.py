"""Working out a wire format from a few lines."""

import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgewatch.onboarding.draft import render, validate
from edgewatch.onboarding.wire import guess

CASES = {  # what a device prints over and over: its format, its values, and their units
    "21.5,40": ("csv", {"value1": 21.5, "value2": 40}, {}),
    "512": ("csv", {"value": 512}, {}),
    "1, 2, 3,": ("csv", {"value1": 1, "value2": 2, "value3": 3}, {}),
    "21,5;40": ("csv", {"value1": 21.5, "value2": 40}, {}),
    "21,5 40,2": ("csv", {"value1": 21.5, "value2": 40.2}, {}),
    "1|-2e3": ("csv", {"value1": 1, "value2": -2000}, {}),
    "  1   2": ("csv", {"value1": 1, "value2": 2}, {}),
    "2024-08-24 21:13:06,OK,21.5": ("csv", {"value": 21.5}, {}),
    "attic,21.5\ncellar,9": ("csv", {"attic.value": 21.5, "cellar.value": 9}, {}),
    "node\tTemp [°C]\n7\t21.5\n7\t21.5\n7\t21.5\n7\t21.5": ("csv", {"7.Temp": 21.5}, {"Temp": "°C"}),
    "Temp: 23.4 C  Hum: 51 %": ("labels", {"Temp": 23.4, "Hum": 51}, {"Temp": "C", "Hum": "%"}),
    "Temp: 21.5 C, hum=40": ("labels", {"Temp": 21.5, "hum": 40}, {"Temp": "C"}),
    "T: 21.5 *C\nP: 1013 hPa": ("labels", {"T": 21.5, "P": 1013}, {"T": "°C", "P": "hPa"}),
    "Temp (°C): 21.5": ("labels", {"Temp_C": 21.5}, {"Temp_C": "°C"}),
    "sensor = 512": ("labels", {"sensor": 512}, {}),
    "node=3 t=21.5": ("labels", {"3.t": 21.5}, {}),
    '{"air": {"t": 21.5}}': ("json", {"air.t": 21.5}, {}),
    '{"id": 9, "model": "X", "power_W": 5}': ("json", {"X.9.power_W": 5}, {"power_W": "W"}),
    '{"model":"A","id":5,"channel":1,"t":4}\n{"model":"A","id":5,"channel":2,"t":9}': (
        "json",
        {"A.5.1.t": 4, "A.5.2.t": 9},
        {},
    ),
    "air,room=attic t=21.5,n=3i": ("influx", {"air.attic.t": 21.5, "air.attic.n": 3}, {}),
    "Air temp=21.5": ("labels", {"Air_temp": 21.5}, {}),
    "12;1;1;0;0;21.5": ("mysensors", {"12.1.temperature": 21.5}, {}),
    "ST,GS,+  12.5kg": ("regex", {"kg": 12.5}, {"kg": "kg"}),
    "ST,GS,+  12.5kg\nST,GS,-   0.5kg": ("regex", {"kg": -0.5}, {"kg": "kg"}),
    "Wind: 3 km/h  Dir: 270 deg": ("labels", {"Wind": 3, "Dir": 270}, {"Wind": "km/h", "Dir": "deg"}),
    "PM2.5: 12 ug/m3, CO2: 400 ppm": ("labels", {"PM2.5": 12, "CO2": 400}, {"PM2.5": "ug/m3", "CO2": "ppm"}),
    "CO2: 400 ppb Temp: 3": ("regex", {"CO2": 400, "Temp": 3}, {"CO2": "ppb"}),
    "Temp: 23.4 *C 74.1 *F": ("regex", {"Temp": 23.4, "F": 74.1}, {"Temp": "°C", "F": "°F"}),
    "<12,34,56>": ("regex", {"value1": 12, "value2": 34, "value3": 56}, {}),
    "T21.5H40": ("regex", {"T": 21.5, "H": 40}, {}),
    "X: 0.1  Z: 9.8  m/s^2": ("labels", {"X": 0.1, "Z": 9.8}, {"Z": "m/s^2"}),
    "12:00:01 Depth - 21,5 cm": ("regex", {"Depth": 21.5}, {"Depth": "cm"}),
    "21.5C,40.5%,3": ("regex", {"C": 21.5, "value2": 40.5, "value3": 3}, {"C": "C", "value2": "%"}),
}


def lines_of(text, times=8):
    return text.encode().split(b"\n") * times


@pytest.mark.parametrize(("text", "expected"), CASES.items(), ids=range(len(CASES)))
def test_the_format_the_values_and_their_units_are_found_after_a_banner(text, expected):
    draft = guess([b"\xff\x00rst:0x1", b"Booting v1.2", b"Ready", *lines_of(text)]).draft
    assert (draft.keys["format"], draft.values, draft.units) == expected


def test_a_number_is_an_id_when_each_has_values_of_its_own():
    lines = [f"{mote},{10 * mote + step / 10},40".encode() for step in range(6) for mote in (1, 2, 3)]
    draft = guess(lines).draft
    assert draft.keys["id_field"] == ("id",)
    assert draft.values["3.value1"] == 30.5


def test_a_reading_that_flickers_is_not_taken_for_an_id():
    draft = guess([f"{512 + step % 2},{20 + step / 10}".encode() for step in range(20)]).draft
    assert "id_field" not in draft.keys
    assert 'id_field = "value1"' in draft.notes[-1]


def test_the_tail_of_a_line_names_no_series():
    assert guess([b"mp: 3", *lines_of("Temp: 23")], midway=True).draft.values == {"Temp": 23}


@pytest.mark.parametrize("lines", [[], [b"hello"] * 9, [b"Firmware 1.2 ready", b"Found 3 probes"]])
def test_lines_without_readings_give_no_guess(lines):
    assert guess(lines) is None


PIECES = [*"\"'\\\x1b\x7f\x00\u202e\ufffd#[]{}()*?.,;:=|\t -%°²", "'''", "12", "3.5", "1e999", "id", "T", "C"]
WORDS = st.lists(st.sampled_from(PIECES), max_size=6).map("".join)
SHAPES = ["{}: 1 {}", "{} 1.5 {} 2", '{{"{}": 1, "x ({})": 2}}', "a{},b [{}]\n1,2\n3,4\n5,6", "{}{}"]


@pytest.mark.parametrize("shape", SHAPES)
@given(WORDS, WORDS)
def test_whatever_a_device_says_the_config_is_valid_and_has_only_that_source(shape, one, other):
    line = shape.format(one, other)
    if found := guess(lines_of(line)):
        draft = found.draft
        draft.keys |= {"type": "serial", "port": "/dev/null"}
        draft.notes.append(line)
        text = render({"sensor": draft}, [])
        validate(text, Path("c.toml"))
        _, source = tomllib.loads(text)["source"]
        assert text.replace("\n", "").isprintable()
        assert source.keys() - {"name", "field"} == draft.keys.keys()
        assert {name: source["field"][name]["unit"] for name in draft.units} == draft.units
