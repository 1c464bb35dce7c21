import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan

from edgewatch import make_detector
from edgewatch.detectors.core.filters import Features, Program
from edgewatch.detectors.core.order_statistics import median, select


@pytest.mark.parametrize(
    ("chain", "expected"),
    [
        ("", [2, 4, 8, 16, 32]),
        ("smooth(2)", [nan, 3, 5.5, 10.75, 21.375]),
        ("diff", [nan, 2, 4, 8, 16]),
        ("lag(2)", [nan, nan, 2, 4, 8]),
        ("subsample(2)", [nan, 4, nan, 16, nan]),
        ("subsample(2) | diff", [nan, nan, nan, 12, nan]),
    ],
)
def test_a_chain_gives_the_values_worked_by_hand(chain, expected):
    out = Features({"f": chain}).apply(np.array([[2.0], [4], [8], [16], [32]]))
    np.testing.assert_array_equal(out[:, 0], expected)


def test_a_feature_can_start_from_an_earlier_one():
    out = Features({"speed": "diff", "pull": "speed | diff"}).apply(np.arange(5.0)[:, None] ** 2)
    assert out[-1].tolist() == [7, 2]


def test_an_offset_makes_no_transient():
    out = Features({"f": "smooth(5) | diff"}).apply(np.full((50, 1), 1e9))
    assert np.nanmax(np.abs(out)) == 0


def test_a_detector_on_features_names_the_one_that_led():
    detector = make_detector("limit", above=5, features={"level": "smooth(50)", "step": "diff"})
    scores = detector.score(range(3), [100, 101, 111])
    assert scores.score[2, 0] == 2
    assert detector.explain(scores.cause[2, 0]).feature == "step"


@given(st.lists(st.sampled_from(["smooth", "lag", "diff", "(", ")", "0", "3", "|", " ", "f", "9" * 12])))
def test_any_text_is_a_chain_or_a_clear_error(words):
    try:
        assert Program({"f": "".join(words)}).names == ("f",)
    except ValueError as error:
        assert "filter" in str(error) or "must be from" in str(error)  # noqa: PT017


@given(st.lists(st.integers(-3, 3) | st.floats(-1e9, 1e9), min_size=1, max_size=30))
def test_the_median_is_numpys(values):
    assert median(np.array(values, float), len(values)) == np.median(values)


@given(st.lists(st.integers(-3, 3) | st.floats(-1e9, 1e9), min_size=1, max_size=30))
def test_selecting_gives_each_rank_in_turn_and_leaves_later_values_alone(values):
    work = np.array([*values, -1e10])
    assert [select(work, len(values), rank) for rank in range(len(values))] == sorted(values)
    assert work[-1] == -1e10
