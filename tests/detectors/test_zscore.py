import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from edgewatch import make_detector


@pytest.mark.parametrize(("offset", "spike"), [(0, 0), (1e9, 0), (0, 1e15), (1e9, 1e30)])
@pytest.mark.parametrize("row", [0, 299, 300, 310])
def test_scores_are_those_of_a_plain_sliding_window(offset, spike, row):
    values = np.random.default_rng(0).normal(offset, 1, 1000)
    values[row] += spike
    windows = sliding_window_view(values[:-1], 100)
    expected = np.abs(values[100:] - windows.mean(axis=1)) / windows.std(axis=1) / 3
    scores = make_detector("zscore").score(range(1000), values)
    np.testing.assert_allclose(scores.score[100:, 0], np.minimum(expected, 1000), atol=1e-5)
    assert not scores.score[:100].any()


def test_a_constant_is_calm_until_it_changes():
    score = make_detector("zscore").score(range(301), [0.1] * 300 + [0.2]).score[:, 0]
    assert score[:300].max() == 0
    assert score[300] >= 1
