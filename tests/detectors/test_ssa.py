"""Singular spectrum analysis. test_baseline.py has what it shares with the other charts."""

import numpy as np
import pytest

from edgewatch import make_detector


def run(values, **settings):
    return make_detector("ssa", **settings).score(np.arange(len(values)), values)


T = np.arange(4000)
TONES = 10 * np.sin(2 * np.pi * T / 23.7) + 4 * np.sin(2 * np.pi * T / 7.3)


def test_two_tones_are_forecast_with_no_period_given():
    scores = run(100 + TONES)
    assert scores.expected[2000:, 0] == pytest.approx(100 + TONES[2000:], abs=0.05)
    assert scores.score.max() < 1


def test_a_jump_of_phase_is_found_though_it_stays_in_range():
    values = np.delete(TONES + np.random.default_rng(0).normal(0, 0.2, len(T)), range(3000, 3005))
    score = run(values).score
    assert score[:3000].max() < 1 <= score[3000:3003].max()
    assert score[3100:].max() < 1


def test_more_components_than_half_the_lags_are_refused():
    with pytest.raises(ValueError, match='"components" must be from 1 to 4'):
        make_detector("ssa", lags=8, components=5)
