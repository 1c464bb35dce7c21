"""The search for a recording's most unusual moments."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from edgewatch.detectors.unusual import Search, in_own_scales, unusual_moments
from tests.detectors.machines import pump


def brute_force(values):
    points, states = in_own_scales(values)
    is_state, rows = states == 1, np.arange(len(points))
    squares = cdist(points[:, ~is_state], points[:, ~is_state], "sqeuclidean")
    squares += 2 * len(states) * (points[:, None, is_state] != points[:, is_state]).sum(axis=2)
    squares[np.abs(rows[:, None] - rows) <= len(rows) // 10] = np.inf
    return np.sqrt(np.sort(squares)[:, :5]).mean(axis=1)


def spans(values, count):
    return [(moment.first, moment.last) for moment in unusual_moments(values, count)[0]]


@settings(max_examples=15)
@given(seed=st.integers(0, 1000), rows=st.integers(20, 200))
def test_each_moment_is_the_furthest_row_outside_those_before_it_as_brute_force_finds(seed, rows):
    random = np.random.default_rng(seed)
    values = np.column_stack([random.standard_t(3, (rows, 2)), random.integers(0, 3, rows)])
    distances = brute_force(values)
    for moment in unusual_moments(values, 4)[0]:
        assert moment.distance == pytest.approx(distances[moment.peak]) == distances.max()
        distances[moment.first : moment.last + 1] = 0


def test_pruning_spares_most_comparisons():
    search = Search(*in_own_scales(np.random.default_rng(0).normal(size=(2000, 2))))
    search.furthest(search.order, 0.0)
    assert search.met.sum() < 0.05 * 2000**2


@pytest.mark.parametrize("length", [1, 10, 60, 100])
def test_an_event_is_one_entry_however_long(length):
    values = np.random.default_rng(0).normal(size=(600, 2))
    values[200 : 200 + length, 0] += 30
    values[450, 1] += 5.5
    assert sorted(spans(values, 2)) == [(200, 199 + length), (450, 450)]


def test_a_spike_within_an_event_does_not_split_it():
    values = np.random.default_rng(0).normal(size=(600, 1))
    values[200:240] += 20
    values[220] += 500
    first, second = spans(values, 2)
    assert first == (200, 239)
    assert not 190 < second[0] < 250


def test_a_point_off_a_curve_is_found_beside_a_wild_reading_of_the_same_series():
    values = pump(0, 600, 150)
    values[100, 1], values[337, 1] = 1e9, 30
    assert spans(values, 2) == [(100, 100), (337, 337)]


def test_each_series_that_stands_out_is_named_with_its_usual_value():
    values = np.random.default_rng(0).normal([0, 50, 100], 1, (400, 3))
    values[100] = 15, 50, 80
    [moment], _ = unusual_moments(values, 1)
    assert [(d.column, d.value) for d in moment.differences] == [(2, 80), (0, 15)]
    assert [d.expected for d in moment.differences] == pytest.approx([100, 0], abs=2)


def test_empty_rows_and_empty_or_late_columns_shift_nothing():
    values = np.random.default_rng(0).normal(size=(300, 3))
    values[:, 0] = values[:150, 1] = values[20:30] = np.nan
    values[100, 2] = 20
    [moment], _ = unusual_moments(values, 1)
    assert (moment.peak, moment.differences[0].column) == (100, 2)


def test_a_recording_that_never_changes_has_no_unusual_moment():
    assert unusual_moments(np.ones((50, 2)), 3) == ([], 0)


def test_a_glitch_that_recurs_exactly_is_explained_by_the_ordinary_rows():
    values = np.zeros((200, 2))
    values[[30, 150], 1] = 7
    moments, _ = unusual_moments(values, 5)
    assert sorted((m.peak, m.differences) for m in moments) == [(30, ((1, 7, 0),)), (150, ((1, 7, 0),))]
