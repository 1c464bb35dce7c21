"""A series gets the same results in a tile, among many, as it does alone and sample by sample."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks.harness.detector_cases import make, new_profiler, profile
from edgewatch.detectors.core.running import DAY_S, time_of_day
from edgewatch.detectors.core.tiles import LANES

ROWS, SERIES = 700, LANES + 7


def fleet(holes):
    """Return five days of unlike series with a gap in time. One joins late, and one has error codes."""
    random, row = np.random.default_rng(0), np.arange(ROWS)
    kinds = (
        lambda: random.normal(50, 1, ROWS),
        lambda: 5 * np.sin(2 * np.pi * row / 144) + random.normal(0, 0.1, ROWS),
        lambda: np.cumsum(random.random(ROWS)) % 100,
        lambda: 10.0 * (row % 30 < 10),
        lambda: np.cumsum(random.normal(0, 1, ROWS)),
        lambda: np.where(random.random(ROWS) < 0.02, 85.0, 20.0),
    )
    values = np.column_stack([kinds[k % len(kinds)]() for k in range(SERIES)])
    values[random.random(values.shape) < holes] = np.nan
    values[:200, 2] = np.nan
    return 1.7e9 + 600.0 * row + 20_000.0 * (row > 400), values


@pytest.mark.parametrize("holes", [0, 0.05])
def test_a_forecast_does_not_depend_on_the_other_series(holes):
    times, values = fleet(holes)
    together = make("forecast").score(times, values)
    for k in range(SERIES):
        assert_array_equal(np.array(together)[..., [k]], make("forecast").score(times, values[:, k]))


@pytest.mark.parametrize("holes", [0, 0.05])
def test_a_profile_does_not_depend_on_the_other_series(holes):
    times, values = fleet(holes)
    together, changes_alone = new_profiler(SERIES), set()
    readings, changes = profile(together, times, values)
    for k in range(SERIES):
        alone = new_profiler(1)
        own, changed = profile(alone, times, values[:, [k]].copy())
        changes_alone.update(changed)
        assert_array_equal(np.array(readings)[..., [k]], own)
        assert_array_equal(together.state[k], alone.state[0])
    assert changes == sorted(changes_alone)


@pytest.mark.parametrize(
    "time", [0.0, -1e-20, -0.25, 1.7e9 + 0.1, np.nextafter(19_000.0 * DAY_S, 0), -3e11, 1e300]
)
def test_the_time_of_day_is_the_exact_remainder(time):
    assert time_of_day(time) == time % DAY_S


@pytest.mark.parametrize("holes", [0, 0.05])
def test_siblings_score_a_block_as_they_do_its_single_rows(holes):
    random, times = np.random.default_rng(0), 1.7e9 + 600.0 * np.arange(400)
    sun = np.maximum(np.sin(2 * np.pi * times / DAY_S), 0)[:, None]
    values = sun * random.uniform(80, 120, 10) * random.normal(1, 0.02, (400, 10))
    values[250:, 0] = 0
    values[250:, 1] *= 2
    values[random.random(values.shape) < holes] = np.nan
    together, by_row = make("siblings").score(times, values), make("siblings")
    rows = [by_row.score(times[[row]], values[[row]]) for row in range(400)]
    assert_array_equal(np.concatenate(rows, axis=1), together)
    assert (np.nanmax(together.score, axis=0) >= 1).tolist() == [True] * 2 + [False] * 8
