"""How one cell is read: as a number, a state, a missing sample or a quantity."""

import math

import pytest

from edgewatch.agent.values.numbers import Text, parse_number
from edgewatch.agent.values.units import common_unit, parse_quantity


@pytest.mark.parametrize("pair", ["ON OFF", "open Closed", "True false", "yes no", "OPEN CLOSE", "wet dry"])
def test_states_are_one_and_zero(pair):
    assert list(map(parse_number, pair.split())) == [1, 0]


@pytest.mark.parametrize(
    "cell",
    ["", "nan", "-nan", "NAN", "inf", "-Infinity", "1e999", "ovf", "unavailable", "unknown", "#DIV/0!"],
)
def test_sentinels_are_missing(cell):
    assert math.isnan(parse_number(cell))


@pytest.mark.parametrize("cell", ["192.168.100.200", "1.2.3", "1_000", "12AB", "1st floor", "low", Text("5")])
def test_text_is_no_number(cell):
    assert parse_quantity(cell) is None


@pytest.mark.parametrize(
    ("cell", "quantity"),
    [
        ("11.9 °C", (11.9, "°C")),
        ("-3*C", (-3, "°C")),
        ("1.21 kW", (1.21, "kW")),
        ("1 234,5 kWh", (1234.5, "kWh")),
        ("12 ug/m3", (12, "ug/m³")),
        ("45%", (45, "%")),
        ("1e3 Hz", (1000, "Hz")),
        ("7", (7, "")),
    ],
)
def test_a_quantity_is_read_as_it_is_written(cell, quantity):
    assert parse_quantity(cell) == quantity


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["905 W", "1.21 kW"], [905, 1210]),
        (["1013 hPa", "101.4 kPa"], [1013, 1014]),
        (["512 MiB", "1.5 GiB"], [512, 1536]),
        (["900 kB/s", "1.1 MB/s"], [900, 1100]),
        (["50 s", "1.5 min", "200 ms"], [50, 90, 0.2]),
        (["21 °C", "70 °F", "3 V"], [21, None, None]),
    ],
)
def test_a_quantity_converts_to_another_prefix_but_not_to_another_kind(cells, values):
    quantities = list(map(parse_quantity, cells))
    assert [each.to(quantities[0].unit) for each in quantities] == values


@pytest.mark.parametrize(
    ("units", "unit"), [(["kW", "W"], "W"), (["hPa", "", "hPa"], "hPa"), (["K", ""], ""), ([], "")]
)
def test_a_column_of_several_prefixes_takes_the_base_unit(units, unit):
    assert common_unit(units) == unit
