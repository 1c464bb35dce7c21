import json
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgewatch.transports.messages import tags
from edgewatch.transports.messages.status import Status


def test_whole_numbers_and_booleans_become_text():
    table = tomllib.loads('firmware = "1.10"\nrack = 7\nsolar = true')
    assert tags.from_config(table) == {"firmware": "1.10", "rack": "7", "solar": "true"}


@pytest.mark.parametrize(
    ("toml", "advice"),
    [
        ("firmware = 1.10", '"firmware" needs its value in quotes'),
        ("built = 2026-01-01", "as text in quotes"),
        ('circuit = ["a", "b"]', "needs one value"),
        ('hw.model = "pi"', "A name with a dot in it goes in quotes"),
        ('model = ""', "1 to 128 printable"),
        ('model = "a\\nb"', "1 to 128 printable"),
        ('model = "pi "', "no outer space"),
        (f'model = "{"x" * 129}"', "1 to 128 printable"),
        ('"a=b" = "c"', "cannot be a name"),
        ("\n".join(f"t{k} = 1" for k in range(33)), "at most 32 tags"),
        ("\n".join(f't{k} = "{"é" * 128}"' for k in range(4)), "at most 3000 bytes"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_tag_is_refused_with_advice(toml, advice):
    with pytest.raises(ValueError, match=advice):
        tags.from_config(tomllib.loads(toml))


@given(st.dictionaries(st.text(max_size=8), st.text(max_size=8) | st.integers(), max_size=3))
def test_what_a_config_accepts_survives_a_status_and_a_query(table):
    try:
        accepted = tags.from_config(table)
    except ValueError:
        accepted = {}
    assert Status.decode(Status("online", tags=accepted).encode()).tags == accepted
    assert dict(tags.parse(f"{name}={value}") for name, value in accepted.items()) == accepted


@pytest.mark.parametrize(("sent", "kept"), [(["a"], {}), ({"a": 1.5, "b": "\ud800", "c": "d"}, {"c": "d"})])
def test_a_bad_tag_does_not_spoil_its_status(sent, kept):
    assert Status.decode(json.dumps({"state": "online", "tags": sent}).encode()).tags == kept


def test_a_node_without_tags_sends_no_such_key():
    assert b"tags" not in Status("online").encode()
