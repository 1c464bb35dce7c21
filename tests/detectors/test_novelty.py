"""`novelty` saves work on ordinary samples, and must learn and score the same without those savings."""

import numpy as np
from numpy.testing import assert_array_equal

from edgewatch import make_detector


def test_scores_and_ranges_are_the_same_when_every_sample_is_looked_up_and_read_back():
    random = np.random.default_rng(0)
    times = 1e9 + 300 * np.arange(1500)
    values = np.column_stack([random.normal(50, 1, 1500), random.random(1500) < 0.2, np.full(1500, 7)])
    values[[500, 1100], :2] += 30
    usual, thorough = make_detector("novelty"), make_detector("novelty")
    expected = usual.score(times, values).score
    for row in range(len(times)):
        assert_array_equal(
            thorough.score(times[row : row + 1], values[row : row + 1]).score[0], expected[row]
        )
        thorough.fields["ranges"]["covered"] = 0
        thorough.fields["rhythms"]["looked_up"] = 0
    assert usual.fields["ranges"]["covered"].max() > 12
    for box in "open", "all", "probation":
        assert_array_equal(thorough.fields["ranges"][box], usual.fields["ranges"][box])
