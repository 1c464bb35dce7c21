"""`trend` against a weighted least-squares fit that NumPy makes anew at each point."""

import numpy as np
import pytest

from edgewatch import make_detector


def score(values, **settings):
    return make_detector("trend", **settings).score(np.arange(len(values)), values)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_the_score_is_the_papers_z_number_over_the_threshold(order):
    values = np.random.default_rng(0).normal(0, 1, 400).cumsum()
    scores = score(values, order=order, window=60, threshold=2)
    for row in 30, 31, 100, 399:
        times = np.arange(-row, 0)
        weights = 4.0 ** (times / 60)
        fit = np.polyfit(times, values[:row], order, w=np.sqrt(weights))
        error = np.sqrt(np.average((values[:row] - np.polyval(fit, times)) ** 2, weights=weights))
        assert scores.expected[row, 0] == pytest.approx(fit[-1])
        assert scores.score[row, 0] == pytest.approx(abs(values[row] - fit[-1]) / error / 2)


def test_it_is_quiet_on_plain_noise():
    assert score(np.random.default_rng(0).normal(0, 1, (20_000, 5))).score.max() < 1


def test_a_small_spike_on_a_steep_curve_alarms_and_nothing_else_does():
    values = 1e9 + 0.01 * np.arange(2000) ** 2 + np.random.default_rng(0).normal(0, 1, 2000)
    values[1500] += 10
    assert np.flatnonzero(score(values).score >= 1).tolist() == [1500]


def test_a_constant_and_an_exact_ramp_are_quiet():
    assert score(np.column_stack([np.full(5000, 0.1), 0.1 * np.arange(5000) - 200])).score.max() < 1
