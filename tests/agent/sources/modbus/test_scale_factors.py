import math

import pytest

from edgewatch.agent.sources.modbus.requests import build_requests
from edgewatch.agent.sources.modbus.scale_factors import ScaleFactors
from edgewatch.agent.sources.modbus.settings import Register, Settings


def settings(**registers):
    return Settings(port="tcp://127.0.0.1:1", registers={k: Register(**v) for k, v in registers.items()})


def spans(settings):
    return [(request.address, request.count) for request in build_requests(settings)]


@pytest.mark.parametrize(
    ("form", "words", "expected"),
    [
        ("uint16", [6500, 0xFFFF], 650),
        ("uint16", [65_000, 0xFFFE], 650),
        ("int16", [3, 0xFFFF], 0.3),
        ("int16", [0xFFFF, 2], -100),
        ("uint16", [0xFFFF, 0], math.nan),
        ("int16", [0x8000, 0], math.nan),
        ("uint32", [0xFFFF, 0xFFFF, 0], math.nan),
        ("int32", [0x8000, 0, 0], math.nan),
        ("uint16", [1, 0x8000], math.nan),
        ("uint16", [1, 11], math.nan),
    ],
)
def test_a_value_is_scaled_unless_it_or_its_factor_is_not_implemented(form, words, expected):
    config = settings(x={"address": 0, "format": form, "scale_factor": len(words) - 1})
    (request,) = build_requests(config)
    scaled = ScaleFactors(config).apply([request.decode(words)])
    assert scaled["x"] == pytest.approx(expected, rel=0, abs=0, nan_ok=True)


def test_a_value_shares_its_request_with_its_factor_across_a_gap_and_at_the_limit():
    assert spans(settings(amps={"address": 71, "scale_factor": 75}, far={"address": 90})) == [
        (71, 5),
        (90, 1),
    ]
    filler = {f"r{k}": {"address": k} for k in range(124)}
    assert spans(settings(**filler, x={"address": 124, "scale_factor": 125})) == [(0, 124), (124, 2)]


def test_a_value_is_missing_once_if_a_factor_in_another_request_has_changed():
    config = settings(x={"address": 0, "scale_factor": "sf"}, sf={"address": 500})
    assert spans(config) == [(0, 1), (500, 1)]
    factors = ScaleFactors(config)
    polls = [(6500, -1), (6500, -2), (65_000, -2)]
    found = [factors.apply([{"x": x}, {"sf": power}])["x"] for x, power in polls]
    assert found == pytest.approx([650, math.nan, 650], nan_ok=True)


@pytest.mark.parametrize("name", ["x", "absent", "wide"])
def test_a_named_factor_must_be_another_register_of_one_word(name):
    with pytest.raises(ValueError, match='"scale_factor" of "x"'):
        settings(x={"address": 0, "scale_factor": name}, wide={"address": 2, "format": "int32"})
