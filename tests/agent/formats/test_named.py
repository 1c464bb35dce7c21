"""The formats whose lines name their own fields."""

import pytest

from edgewatch.agent.formats import FORMATS
from edgewatch.agent.sources.common.stream import StreamSettings


def feed(line, **keys):
    return FORMATS[keys["format"]](StreamSettings(**keys)).feed(line + b"\n")


@pytest.mark.parametrize(
    ("line", "samples"),
    [
        (b"x:1,y:-2.5", {"x": 1, "y": -2.5}),
        (b"x=1 y=2", {"x": 1, "y": 2}),
        (b"Humidity: 40.00%  Temperature: 21.50\xb0C", {"Humidity": 40, "Temperature": 21.5}),
        ("Temp (°C): 21.5\thum: nan".encode(), {"Temp_C": 21.5}),
    ],
)
def test_labels_are_read_as_sketches_print_them(line, samples):
    assert feed(line, format="labels").records == [((), samples)]


def test_json_is_flattened_and_its_ids_and_clock_are_not_series():
    line = b'{"dev":{"id":7},"ts":1,"a":{"b":[1,2]},"on":true,"no":null,"s":"x"}'
    assert feed(line, format="json", id_field="dev.id").records == [
        (("7",), {"a.b.0": 1, "a.b.1": 2, "on": 1})
    ]


def test_fields_choose_among_the_labels():
    assert feed(b"x:1 y:2", format="labels", fields=("y",)).records == [((), {"y": 2})]


@pytest.mark.parametrize(("depth", "read"), [(16, 1), (17, 0), (680, 0)])
def test_json_may_nest_16_deep(depth, read):
    found = feed(b'{"a":' * depth + b"1" + b"}" * depth, format="json")
    assert (len(found.records), len(found.refusals)) == (read, 1 - read)
