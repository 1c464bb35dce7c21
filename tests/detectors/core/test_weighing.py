"""Weighing puts scores on one scale, and tells whether any is high."""

import numpy as np
import pytest

from edgewatch.detectors.core.weighing import has_alarm, weigh

NONE = np.zeros((0, 0))


def test_a_score_is_capped_before_it_is_weighed():
    scores = np.array([[5000.0, 2.0, 9.0], [np.nan, 3.0, 9.0]])
    weigh(scores, np.array([0.5, 0.25, np.nan]), NONE)
    np.testing.assert_equal(scores, [[500, 0.5, np.nan], [np.nan, 0.75, np.nan]])


@pytest.mark.parametrize(("caution", "is_high"), [(2.0, True), (2.5, False)])
def test_a_caution_can_keep_a_score_from_being_high(caution, is_high):
    scores = np.array([[np.nan, 2.0]])
    assert weigh(scores, np.array([1.0, 0.5]), np.array([[1.0, caution]])) == is_high
    assert scores[0, 1] == 1 / caution


def test_an_alarm_is_a_score_of_one_or_more():
    assert has_alarm(np.array([[np.nan, 0.0], [0.0, 1.0]]))
    assert not has_alarm(np.array([[np.nan, 0.999]]))
