import pytest

NOON = 1706702400  # 2024-01-31 12:00 UTC


def test_json_is_flattened_to_dotted_names(read):
    result = read('{"time": "2024-01-31T12:00:00Z", "air": {"t": 20.5, "on": true}, "xy": [1, "2"]}\n')
    assert result.names == ("air.t", "air.on", "xy.0", "xy.1")
    assert (result.times, result.rows) == ([NOON], [[20.5, 1, 1, 2]])


def test_a_late_field_adds_a_name_at_the_end(read):
    result = read('{"b": 1}\n' * 5000 + '{"a": 2, "b": null}\n')
    assert (result.names, result.rows[-1]) == (("b", "a"), [None, 2])


def test_several_fields_can_make_the_id(read):
    result = read('{"room": "a", "n": 1, "t": 5}\n{"room": "a", "n": 2, "t": 4}\n', id_column="room,n")
    assert result.names == ("a.1.t", "a.2.t")


@pytest.mark.parametrize("bad", ['{"a": 1', "[1]", '{"a":' * 17 + "1" + "}" * 17, '{"a":' * 5000], ids=len)
def test_broken_or_deep_json_is_skipped(read, bad):
    result = read('{"a": 1}\n' + bad + '\n{"a": 2}\n{"a": 3}\n')
    assert (result.rows, result.skipped) == ([[1], [2], [3]], 1)


def test_words_in_json_are_reported(read):
    notes = read('{"a": 1, "state": "heat"}\n{"a": "ERR", "state": "cool"}\n').notes
    assert 'not measurements: "state"' in notes
    assert 'first at line 2: "ERR"' in notes


@pytest.mark.parametrize(
    "line",
    [
        "Air temp:20.5,Humidity:62",
        "Air temp=20.5 Humidity=62",
        "Air temp: 20.5 °C  Humidity: 62 %",
        "Air temp = 20,5C;\tHumidity = 62%",
    ],
)
def test_labelled_lines_read_with_or_without_units(read, line):
    result = read(f"Starting\n{line}\nError: no sensor\n{line}\n")
    assert (result.names, result.rows, result.skipped) == (("Air temp", "Humidity"), [[20.5, 62]] * 2, 2)


def test_a_time_may_lead_a_labelled_line(read):
    assert read("12:00:01.5 -> a:1\n").times == [43201.5]
    assert read("2024-01-31T12:00:00Z a=1\n").times == [NOON]
