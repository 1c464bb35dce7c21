"""An alert says what happened in the terms of its signal."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.harness.samples import an_alert
from edgewatch.transports.messages.alert import encode
from edgewatch.transports.messages.quantities import about, duration, reading
from edgewatch.transports.messages.sentences import reason

MEASURED = [
    ("stopped", 10_800, 3000, "has not run for 3 h; its longest rest was 50 min"),
    ("stopped", 10_800, None, "has not run for 3 h"),
    ("running-on", 9000, 1200, "has been running for 2.5 h; its longest run was 20 min"),
    ("short-cycles", 300, 2700, "is cycling every 5 min; a cycle usually takes 45 min"),
    ("run-level", 140.26, 90.01, "runs at 140 W; it usually runs at 90"),
    ("stroke", 0.25, None, "made a stroke of the wrong shape, 250 ms after it began"),
    ("stroke", None, None, "made a stroke of the wrong shape"),
    ("stuck", 10_800, None, "has not moved from 9 W for 3 h"),
    ("shape", 2, None, "shows a shape not seen before, 2 s long"),
    ("idle", 28_800, 7200, "has shown no activity for 8 h; on like days it is active for 2 h of that time"),
    ("untimely", 1200, None, "has been active for 20 min, at an hour when it is usually quiet"),
    ("restless", 172_800, 14_400, "has had no long rest for 2 days; it used to rest for 4 h every day"),
    ("rise", 12, 3, "is rising by 12 W an hour, where about 3 was expected"),
    ("rise", 12, None, "is rising by 12 W an hour, which is unusual for it"),
    ("rise", 0, 3, "has stopped rising, where about 3 W an hour was expected"),
]
COMPARED = [
    ("jump", 32, "jumped to 32 °C, where about 20 was expected"),
    ("jump", 5, "dropped to 5 °C, where about 20 was expected"),
    ("level", 5, "fell to 5 °C, where about 20 was expected"),
    ("burst", 32, "has changed quickly and reads 32 °C, where about 20 was expected"),
    ("swing", 32, "has moved away from its recent level and reads 32 °C, where about 20 was expected"),
    ("drift", 32, "has been drifting and reads 32 °C, where about 20 was expected"),
    ("trend", 32, "has stayed outside its usual range and reads 32 °C, where about 20 was expected"),
    ("jitter", 32, "has become noisier or steadier than usual, and reads 32 °C"),
    ("daily-rhythm", 32, "reads 32 °C, where about 20 was expected for this time of day"),
    ("apart", 32, "reads 32 °C, while its siblings suggest 20"),
    ("out", 0, "gives nothing while its siblings work; they suggest 20 °C"),
    ("restart", 1, "went back to 1 °C, where about 20 was next; its device may have restarted"),
    ("rate", 1, "has been on for an unusual share of the time, and reads 1 °C"),
    ("change-1", 32, "jumped to 32 °C, where about 20 was expected"),
    ("change-8", 32, "has shifted over the last 8 samples and reads 32 °C, where about 20 was expected"),
    ("scale-300s", 32, "has had an unusual mix of values over the last 5 min"),
    ("scale-0.5s", 32, "has had an unusual mix of values over the last 500 ms"),
    ("scale-100", 32, "has had an unusual mix of values over the last 100 samples"),
]
OTHERS = [
    ({"feature": "above", "expected": 0.5}, "a.b reads 9, above its limit of 0.5."),
    ({"feature": "below", "expected": 12.125}, "a.b reads 9, below its limit of 12.125."),
    ({"feature": "flow.above"}, 'a.b reads 9, and its "flow" is above its limit.'),
    ({"feature": "flow.jump"}, 'a.b reads 9, and its "flow" has changed suddenly.'),
    ({"feature": "flow.stuck", "measured": 600}, 'a.b reads 9, and its "flow" has not moved for 10 min.'),
    ({"feature": "stuck"}, "a.b reads 9, and has not moved for far longer than ever before."),
    ({"feature": "cluster"}, "a.b reads 9, and is off together with its neighbours."),
    (
        {"feature": "curvature", "segment": 6, "measured": 0.02},
        "a.b is off its usual cycle 20 ms into a stroke: a dip or a bend is missing or out of place.",
    ),
    ({"feature": "dip.skipped", "segment": 2}, 'a.b is off its usual cycle: it skipped the state "dip".'),
    (
        {"feature": "on.level", "segment": 2},
        'a.b is off its usual cycle: it left the state "on" by its level.',
    ),
    ({"feature": "flow", "segment": 6}, 'a.b is off its usual cycle: its "flow" is unusual.'),
    (
        {"detector": "silence", "feature": "device", "measured": 1800, "usual": 300},
        "The device a.b has not reported for 30 min; it usually reports every 5 min.",
    ),
    ({"detector": "silence", "feature": "offline"}, "The device a.b is offline, according to its bridge."),
    ({"detector": "silence", "feature": "failed"}, "The source a.b has failed."),
]
ENDINGS = {
    "recovered": "a.b is back to normal.",
    "new-normal": "a.b has not gone back to how it was, and this now counts as normal.",
    "gone": "a.b is no longer reported, so its alert has ended.",
    "removed": "The alert on a.b has ended, as its detector or source was taken out of the config.",
    "false-alarm": "The alert on a.b was marked as a false alarm.",
    "later-word": "The alert on a.b has ended.",
}
EVERY_KIND = [
    *({"feature": feature, "measured": measured, "usual": usual} for feature, measured, usual, _ in MEASURED),
    *({"feature": feature} for feature, *_ in COMPARED),
    *(fields for fields, _ in OTHERS if "." not in fields["feature"] and fields["feature"] != "above"),
    *({"feature": feature} for feature in ("weekly-rhythm", "filling", "member-wide", "fleet-wide")),
]


@pytest.mark.parametrize(("feature", "measured", "usual", "words"), MEASURED)
def test_what_was_measured_is_compared_with_what_is_usual(feature, measured, usual, words):
    alert = an_alert(detector="mine", feature=feature, measured=measured, usual=usual, unit="W")
    assert reason(alert) == f"a.b {words}."


@pytest.mark.parametrize(("feature", "value", "words"), COMPARED)
def test_a_value_is_compared_with_what_was_expected(feature, value, words):
    alert = an_alert(detector="mine", feature=feature, value=value, expected=20.0123, unit="°C")
    assert reason(alert) == f"a.b {words}."


@pytest.mark.parametrize("feature", ["flow", "level", "rate", "rise", "shape", "idle", "out"])
def test_a_feature_of_the_users_reads_well_even_with_the_name_of_one_of_ours(feature):
    assert (
        reason(an_alert(detector="zscore", feature=feature))
        == f'a.b reads 9, and its "{feature}" is unusual.'
    )


@pytest.mark.parametrize(("fields", "sentence"), OTHERS)
def test_limits_strokes_silences_and_the_users_features_have_sentences(fields, sentence):
    assert reason(an_alert(**{"detector": "mine"} | fields)) == sentence


@pytest.mark.parametrize(("ended", "sentence"), ENDINGS.items())
def test_an_end_says_why(ended, sentence):
    assert reason(an_alert(detector="forecast", state="resolved", ended=ended)) == sentence


def test_a_silence_is_reporting_again_only_if_it_recovered():
    said = [
        reason(an_alert(detector="silence", state="resolved", ended=e)) for e in (None, "recovered", "gone")
    ]
    assert said == ["a.b is reporting again.", "a.b is reporting again.", ENDINGS["gone"]]


@pytest.mark.parametrize("fields", EVERY_KIND)
@pytest.mark.parametrize("own", ["", "flow."])
def test_no_sentence_has_a_word_from_inside_a_detector_or_six_digits(fields, own):
    fields = {"detector": "mine", "value": 23.7432, "expected": 20.1} | fields
    if own and "segment" not in fields:
        fields |= {"feature": own + fields["feature"], "expected": None}
    inside = r"box|segment|scale|burst|sw[iu]ng|jitter|curvature|model|change-|rhythm|\d\.\d{4}|23\.74"
    assert not re.search(inside, reason(an_alert(**fields)))


@pytest.mark.parametrize("fields", [*EVERY_KIND, *({"state": "resolved", "ended": e} for e in ENDINGS)])
def test_each_kind_of_alert_fits_200_bytes_with_ordinary_names(fields):
    usual = {"detector": "schedule", "series": "kitchen.fridge.power", "severity": "critical", "unit": "°C"}
    compared = {} if "measured" in fields else {"expected": 20.5}
    assert len(encode(an_alert(65_000, **usual | compared | fields))) <= 200


@pytest.mark.parametrize(
    ("number", "other", "text"),
    [
        (23.7432, None, "23.7"),
        (23.7432, 23.7, "23.74"),
        (21.56, 5, "21.56"),
        (1013.254, None, "1013"),
        (5.000012, 5, "5.00001"),
        (12_345_670.0, None, "12,345,670"),
        (0.00123456, None, "0.00123"),
        (-0.0, None, "0"),
    ],
)
def test_a_reading_has_the_digits_that_matter(number, other, text):
    assert reading(number, other) == text


def test_an_end_with_no_reason_has_settled_only_for_a_detector_that_adapts():
    said = {name: reason(an_alert(detector=name, state="resolved")) for name in ("forecast", "joint", "duty")}
    assert list(said.values()) == ["a.b has settled.", "a.b has settled.", "a.b is back to normal."]


@given(st.sampled_from([case[0] for case in MEASURED + COMPARED]), *[st.none() | st.floats()] * 4)
def test_any_numbers_give_a_sentence(feature, value, expected, measured, usual):
    numbers = {"value": value, "expected": expected, "measured": measured, "usual": usual}
    sentence = reason(an_alert(detector="mine", feature=feature, **numbers))
    assert sentence.startswith("a.b ")
    assert "None" not in sentence


def test_an_estimate_keeps_the_digits_that_tell_it_from_the_reading():
    assert [about(1013.2534, other) for other in (500, 1010, 1013.3)] == ["1010", "1013", "1013.25"]


def test_an_estimate_is_0_only_where_it_is_tiny_beside_the_reading():
    assert [about(3e-9, 20), about(3e-9, 8e-9), about(158, 4e8)] == ["0", "3e-09", "158"]


def test_a_duration_has_a_plain_unit():
    assert list(map(duration, (0.02, 90, 6900, 86_400, 604_800))) == [
        "20 ms",
        "90 s",
        "115 min",
        "24 h",
        "7 days",
    ]
