"""How lines are split into cells, and which of those are ids."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgewatch.agent.values.influx import split_influx
from edgewatch.agent.values.json_text import split_json
from edgewatch.agent.values.keys import id_keys
from edgewatch.agent.values.labelled import is_labelled, split_labelled
from edgewatch.agent.values.units import parse_quantity


def numbers(fields):
    found = {name: parse_quantity(cell) for name, cell in fields.items()}
    return {name: each.number for name, each in found.items() if each and not math.isnan(each.number)}


@pytest.mark.parametrize(
    "bad",
    ["nan", "-nan", "inf", "-Infinity", "NaN", "ovf", "None", "", "1.#INF", "ERR 5", "12:00:01", "[nan]"],
)
def test_one_bad_value_in_json_costs_only_itself(bad):
    assert numbers(split_json(f'{{"a":1,"b":{bad},"c":{{"d":{bad}}},"e":"x:nan,}}","f":2}}')) == {
        "a": 1,
        "f": 2,
    }


@pytest.mark.parametrize("line", ['{"a":21,5,"b":1,}', "{'a': 21.5, 'b': True}", "{a: +21.5, b: 01}"])
def test_json_printed_by_hand_is_read(line):
    assert numbers(split_json(line)) == {"a": 21.5, "b": 1}


@pytest.mark.parametrize(
    "pair",
    [
        '"c":"255,128,100"',
        '"gateway":"192.168.100.200"',
        '"version":"1.2"',
        '"fwVersion":"12"',
        '"x":"1.200.300"',
        '"Id":"123456"',
        '"serial_number":"4711"',
        '"x":"000000123456"',
        '"x":"356938035643809"',
        '"x":"12e345"',
        '"x":"03059794604B"',
    ],
)
def test_text_in_json_does_not_become_a_number(pair):
    assert numbers(split_json(f'{{{pair},"t":"21.5","p":"905 W","valid":"3"}}')) == {
        "t": 21.5,
        "p": 905,
        "valid": 3,
    }


@pytest.mark.parametrize(
    ("line", "samples"),
    [
        (
            "Humidity: 44.00%  Temperature: 22.10°C 71.78°F  Heat index: 21.50°C 70.70°F",
            {"Humidity": 44, "Temperature": 22.1, "Heat index": 21.5},
        ),
        (
            "Humidity: 44.00 %\tTemperature: 22.10 *C 71.78 *F\tHeat: 1",
            {"Humidity": 44, "Temperature": 22.1, "Heat": 1},
        ),
        ("Humidity: nan %  Temperature: 22.10 *C", {"Temperature": 22.1}),
        ("Humidity:   Temperature: 22.10", {"Temperature": 22.1}),
        ("a=,b=2 c= d=4", {"b": 2, "d": 4}),
        ("a: ovf b: ERR c: 3", {"c": 3}),
        ("t: 22.1 C (71.8 F) rh: 40", {"t": 22.1, "rh": 40}),
        ("max temp: 3 min temp: 1", {"max temp": 3, "min temp": 1}),
        ("Wind: 3 km/h Dir: 90 deg", {"Wind": 3, "Dir": 90}),
        ("Temp: 21C/Hum: 40%", {"Temp": 21, "Hum": 40}),
        ("Door: open Light: OFF", {"Door": 1, "Light": 0}),
        ("mac: AA:BB:CC ip=192.168.100.200 t=1", {"t": 1}),
        ("Error: no sensor", {}),
    ],
)
def test_a_labelled_line_keeps_its_healthy_values(line, samples):
    assert numbers(split_labelled(line)) == samples
    assert is_labelled(line)


@pytest.mark.parametrize("line", ["1,2,3", "2024-01-31 12:00,21.5,mode=2", '5,"a=1,b=2,c=3"', "12:00:01"])
def test_a_row_of_a_table_is_not_a_labelled_line(line):
    assert not is_labelled(line)


def test_line_protocol_is_read_with_its_escapes_and_types():
    point = split_influx(r'my\ air,z=1,room=a\,b t=-1.5e1,n=3i,u=4u,ok=T,say="a \"b\", c=1",x\=y=2 17')
    assert (point.sender, point.time) == (("my air", "a,b", "1"), "17")
    assert numbers(point.fields) == {"t": -15, "n": 3, "u": 4, "ok": 1, "x=y": 2}


@pytest.mark.parametrize("line", ["# a b=1", "a=1 b=2", "a=1,b=2 c=3", "air", "air t=1 x", '{"a b=1'])
def test_other_lines_are_not_line_protocol(line):
    assert split_influx(line) is None


@pytest.mark.parametrize(
    ("line", "keys"),
    [
        ('{"channel":1,"id":5,"model":"A","t":1}', ("model", "id", "channel")),
        ('{"deviceId":"a","t":1}', ("deviceId",)),
        ('{"sensor":512,"valid":1,"Wifi":{"Channel":6}}', ()),
        ('{"sensor":"a","type":"t","value":1}', ("sensor", "type")),
        ('{"type":"report","t":1}', ()),
        ('{"tags":{"b":"1","a":"x"},"t":1}', ("tags.a", "tags.b")),
        ('{"device":{"id":7},"t":1}', ("device.id",)),
    ],
)
def test_ids_are_known_by_name(line, keys):
    assert id_keys(split_json(line)) == keys


NAMES = st.from_regex(r"[a-z]{2,6}_x", fullmatch=True)
READINGS = st.dictionaries(NAMES, st.integers(-(10**6), 10**6).map(lambda n: n / 100), min_size=1, max_size=5)


@given(READINGS, st.sampled_from(["nan", "-inf", "ovf", "ERR", ""]), st.integers(0, 5))
def test_each_format_gives_back_its_readings_wherever_a_bad_value_stands(readings, bad, place):
    pairs = list(readings.items())
    pairs.insert(place, ("bad", bad))
    as_json = "{" + ",".join(f'"{name}":{cell}' for name, cell in pairs) + "}"
    as_labels = "  ".join(f"{name}: {cell}" for name, cell in pairs)
    as_point = "air " + ",".join(f"{name}={cell}" for name, cell in pairs)
    for fields in split_json(as_json), split_labelled(as_labels), split_influx(as_point).fields:
        assert numbers(fields) == readings


@given(st.text(st.sampled_from("\\\"'{}[]:=,. -1e9ak°W\t"), max_size=40) | st.text(max_size=40))
def test_no_text_makes_a_splitter_fail_or_gives_an_infinite_number(text):
    point = split_influx(f"a {text}")
    for fields in split_json(f'{{"a":{text}}}'), split_labelled(f"a:{text}"), point.fields if point else {}:
        assert all(map(math.isfinite, numbers(fields).values()))
