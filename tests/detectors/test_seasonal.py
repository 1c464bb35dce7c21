"""Holt-Winters. test_baseline.py has what it shares with the other charts."""

import numpy as np
import pytest

from edgewatch import make_detector

DAY = 86_400


def office(days, interval):
    """Times, and a load of 50 in working hours and 10 outside them."""
    times = np.arange(0, days * DAY, interval)
    busy = (times % DAY >= 9 * 3600) & (times % DAY < 17 * 3600)
    return times, 10 + 40 * busy + np.random.default_rng(0).normal(size=len(times))


def run(times, values, **settings):
    return make_detector("seasonal", **settings).score(times, values)


@pytest.mark.parametrize("interval", [20, 300, 3600])
def test_a_value_that_is_wrong_for_its_hour_is_found(interval):
    times, values = office(12, interval)
    night = (11 * DAY + 3 * 3600) // interval
    values[night] = 50
    scores = run(times, values)
    assert np.flatnonzero(scores.score >= 1).tolist() == [night]
    assert scores.expected[night, 0] == pytest.approx(10, abs=1.5)


@pytest.mark.parametrize("period", ["1d", 288])
def test_phase_is_kept_across_a_gap(period):
    times, values = office(10, 300)
    kept = np.delete(np.arange(len(times)), range(1500, 1900))
    values[-1] = 50
    score = run(times[kept], values[kept], period=period).score
    assert score[:-1].max() < 1 <= score[-1, 0]


def test_a_trend_is_learned():
    times, values = office(40, 300)
    values += 3 * times / DAY
    scores = run(times, values)
    assert scores.score.max() < 1
    assert np.mean(values[-288:] - scores.expected[-288:, 0]) == pytest.approx(0, abs=0.3)


def test_a_new_daily_job_alarms_twice_and_is_then_normal():
    times, values = office(12, 300)
    values[5 * 288 + 30 :: 288] += 100
    assert np.flatnonzero(run(times, values).score >= 1).tolist() == [5 * 288 + 30, 6 * 288 + 30]


def test_a_cycle_with_no_noise_raises_no_alarm():
    times = np.arange(30_000)
    assert run(times, np.sin(2 * np.pi * times / 100), period=100).score.max() < 1
