"""`joint` takes its series a tile at a time, and must give what its formulas give for them all at once."""

import numpy as np
import pytest

from edgewatch import make_detector

ROWS = 200


def plain_terms(values):
    """Return log(1 + (z / 10)²) for every sample, where no floor on the usual residual applies."""
    z = np.zeros(values.shape)
    for memory in 5, 60:
        level, square = values[0].copy(), np.zeros(values.shape[1])
        for seen, x in enumerate(values, 1):
            residual = abs(x - level)
            if seen > 150:
                z[seen - 1] = np.maximum(z[seen - 1], np.minimum(residual / np.sqrt(square), 100))
                residual = np.minimum(residual, 30 * np.sqrt(square))
            square += (residual**2 - square) / seen
            level += (x - level) / min(seen, memory)
    return np.log(1 + (z / 10) ** 2)


@pytest.mark.parametrize("series", [2, 7, 70])
def test_scores_in_the_first_hour_follow_the_formulas(series):
    values = np.random.default_rng(0).normal(50, 1, (ROWS, series))
    values[160::5, [0, -1]] += np.array([2, 4, 5, 6, 10, 20, 60, 500])[:, None]
    terms = plain_terms(values)[150:]
    total, largest = terms.sum(axis=1), terms.max(axis=1)
    limit = 3 * np.maximum(np.sqrt(total - largest), max(0.013 * series, 1))
    score = np.minimum(total / limit, np.maximum((total - largest) / 0.5, largest / 3.5))
    scores = make_detector("joint").score(np.arange(ROWS), values).score
    np.testing.assert_allclose(scores[150:], score[:, None] * np.sqrt(terms / largest[:, None]), rtol=1e-9)
    assert not scores[:150].any()


def test_series_with_no_samples_change_no_score_wherever_they_stand():
    random = np.random.default_rng(0)
    values = np.where(random.random((2 * ROWS, 3)) < 0.2, np.nan, random.standard_t(2, (2 * ROWS, 3)))
    times, places, wide = 1e9 + np.arange(2 * ROWS), [1, 33, 66], np.full((2 * ROWS, 67), np.nan)
    wide[:, places] = values
    alone, among = (make_detector("joint").score(times, table).score for table in (values, wide))
    np.testing.assert_array_equal(among[:, places], alone)
    np.testing.assert_array_equal(np.isnan(among), np.isnan(wide))
