"""The EWMA chart. test_baseline.py has what it shares with the other charts."""

import numpy as np
import pytest

from edgewatch import make_detector


def run(values, **settings):
    return make_detector("ewma", **settings).score(np.arange(len(values)), values)


def test_the_score_is_the_weighted_mean_over_its_control_limit():
    z = np.r_[np.tile([-1.0, 1.0], 512), 2, 3, 1]
    mean = (0.2 * 0.8 ** np.arange(len(z))) @ z[::-1]
    score = run(10 + 2 * z, smoothing=5, threshold=3).score[-1, 0]
    assert score == pytest.approx(mean / (3 * np.sqrt(0.2 / 1.8)))


def test_an_exponential_rise_is_found_before_it_reaches_three_deviations():
    values = np.random.default_rng(0).normal(size=(1500, 30))
    values += 3 * np.exp((np.arange(1500)[:, None] - 1500) / 50)
    assert (run(values).score[1300:] >= 1).any(axis=0).all()
