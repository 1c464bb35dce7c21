"""The multiscale chart. test_baseline.py has what it shares with the other charts."""

import numpy as np
import pytest

from edgewatch import make_detector


def run(values, **settings):
    return make_detector("wavelet", **settings).score(np.arange(len(values)), values)


@pytest.mark.parametrize(("length", "height"), [(1, 20), (4, 10), (16, 5)])
def test_a_pulse_is_named_by_its_length_and_scored_as_a_haar_detail(length, height):
    values = np.random.default_rng(0).normal(size=3000)
    values[-length:] += height
    scores = run(values)
    earlier = values[-2 * length : -length].mean()
    detail = (values[-length:].mean() - earlier) * np.sqrt(length / 2)
    assert scores.score[-1, 0] == pytest.approx(detail / 6, rel=0.15)
    assert scores.expected[-1, 0] == pytest.approx(earlier, abs=0.1)
    assert make_detector("wavelet").explain(int(scores.cause[-1, 0])).feature == f"change-{length}"


def test_a_random_walk_raises_no_alarm():
    assert run(np.random.default_rng(0).normal(size=20_000).cumsum()).score.max() < 1
