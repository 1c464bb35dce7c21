"""The CUSUM chart. test_baseline.py has what it shares with the other charts."""

import numpy as np
import pytest

from edgewatch import make_detector


def run(values, **settings):
    return make_detector("cusum", **settings).score(np.arange(len(values)), values)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_sum_grows_by_the_excess_over_the_allowance(sign):
    baseline = np.tile([9.0, 11.0], 512)  # Mean 10, standard deviation 1, and a sum of 0.5 after an 11.
    scores = run(10 + sign * (np.r_[baseline, 12, 13, 10, 1000] - 10))
    assert scores.score[-4:, 0] == pytest.approx(np.array([2, 4.5, 4, 7.5]) / 16)
    assert scores.expected[-1, 0] == pytest.approx(10)


def test_a_step_of_one_deviation_is_found_in_about_h_over_k_samples():
    values = np.random.default_rng(0).normal(size=(1400, 30))
    values[1200:] += 1
    alarm = run(values).score[1200:] >= 1
    assert alarm.any(axis=0).all()
    assert np.median(alarm.argmax(axis=0)) < 40
