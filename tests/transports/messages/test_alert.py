import contextlib
import json

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.harness.samples import an_alert
from edgewatch import decode_alert
from edgewatch.transports.messages import topics
from edgewatch.transports.messages.alert import decode, encode
from edgewatch.transports.messages.sentences import reason
from edgewatch.transports.messages.status import Status
from edgewatch.transports.messages.text import as_line

ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters()), st.lists, max_leaves=4
)


def test_plain_msgpack_and_json_read_the_same_map():
    alert = an_alert(time=1700000000.123, value=0.5, score=2.0, expected=0.25, related=("c",))
    expected = {"v": 1, "id": "0a1b2c-1", "time": 1700000000.123, "state": "firing", "episode": 1}
    expected |= {"detector": "limit", "series": "a.b", "value": 0.5, "score": 2, "severity": "warning"}
    expected |= {"expected": 0.25, "related": ["c"]}
    assert msgpack.unpackb(encode(alert)) == json.loads(encode(alert, "json")) == expected
    assert decode_alert(encode(alert)) == expected


@pytest.mark.parametrize("more", [{"expected": 1.0}, {"segment": 9999}])
def test_an_alert_with_60_bytes_of_names_fits_200_bytes(more):
    names = {"detector": "histogram", "feature": "curvature", "series": "s" * 42}
    assert len(encode(an_alert(65_000, severity="critical", **names, **more))) <= 200


def test_measured_and_usual_take_25_bytes_and_survive_both_encodings():
    alert = an_alert(measured=10_800.5, usual=3000.25)
    assert len(encode(alert)) - len(encode(an_alert())) == 25
    assert decode(encode(alert)) == decode(encode(alert, "json")) == alert


@given(value=st.floats(allow_nan=False), encoding=st.sampled_from(["msgpack", "json"]), series=st.text())
def test_any_value_and_name_survive_the_trip(value, encoding, series):
    alert = an_alert(value=value, series=series)
    back = decode(encode(alert, encoding))
    assert back.series == series
    assert back.value == pytest.approx(alert.value, rel=1e-6, abs=1e-37)


@given(
    key=st.sampled_from([*an_alert().to_map(), "related", "segment", "feature", "measured", "new"]),
    value=ANYTHING,
)
def test_a_field_of_any_type_is_refused_or_usable(key, value):
    try:
        alert = decode(json.dumps(an_alert().to_map() | {key: value}).encode())
    except ValueError:
        return
    assert as_line(decode(encode(alert))).isprintable()


@given(
    st.binary() | st.sampled_from([b"\x91" * 5000, b'{"a":' * 3000, b"\x81\x90\x00", b"\xdd\xff\xff\xff\xff"])
)
def test_other_bytes_are_refused(payload):
    for read in decode, Status.decode:
        with pytest.raises(ValueError, match=r"payload|alert"):
            read(payload)


@pytest.mark.parametrize(
    ("changes", "sentence"),
    [
        ({"expected": 5}, "a.b reads 9, above its limit of 5."),
        ({"state": "resolved"}, "a.b is back to normal."),
        ({"detector": "zscore", "expected": 2}, "a.b reads 9, where about 2 was expected."),
        (
            {"detector": "box", "feature": "slope", "segment": 7},
            "a.b is off its usual cycle: it rises or falls at the wrong pace.",
        ),
    ],
)
def test_the_reason_is_a_sentence(changes, sentence):
    assert reason(an_alert(**changes)) == sentence


@given(st.text())
def test_a_name_is_refused_or_keeps_the_shape_of_the_topic(name):
    with contextlib.suppress(ValueError):
        topics.require_name("node", name)
        assert not set(name) & set("/+#\0\n")


@pytest.mark.parametrize("encoding", ["msgpack", "json"])
def test_an_episode_keeps_its_name_in_a_later_epoch(encoding):
    end = an_alert(7, id="aa-7", episode=5, state="resolved").in_epoch("bb", began_in="aa")
    received = decode(encode(end, encoding))
    assert (received.id, received.episode, received.first_id) == ("bb-7", 5, "aa-5")
    assert "began_in" not in end.in_epoch("aa", began_in="aa").to_map()
