"""The latest samples of a series are kept, however its rows are cut into blocks."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edgewatch.detectors.core.recent import RecentSamples

CELLS = st.one_of(st.floats(-10, 10), st.sampled_from([np.nan, 1e39]))


@given(st.lists(st.tuples(st.lists(CELLS, max_size=9), st.integers(1, 12)), max_size=12))
def test_it_holds_the_last_samples_that_were_not_missing(blocks):
    recent, wanted = RecentSamples(), []
    for cells, kept in blocks:
        recent.extend(np.column_stack([np.zeros(len(cells)), cells]), 1, kept)
        wanted = (wanted + [cell for cell in cells if abs(cell) <= 10])[-kept:]
        assert recent.samples.tolist() == wanted
