"""The relative distance plane, and the points that are kept for it."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from edgewatch.workbench.report.plane import to_plane
from edgewatch.workbench.sketch.cloud import Cloud


def test_a_point_3_and_4_from_references_5_apart_is_the_corner_of_a_right_triangle():
    flat = to_plane(np.array([[0.0, 0, 0]]), np.array([0.0, 3, 0]), np.array([0.0, 0, 4]))
    np.testing.assert_allclose(flat, [[1.8, 2.4]])


@given(arrays(float, (12, 7), elements=st.integers(-50, 50)))
def test_distances_to_both_references_are_exact_and_no_other_grows(points):
    flat = to_plane(points, points[0], points[1])
    true, drawn = (np.linalg.norm(each[:, None] - each, axis=2) for each in (points, flat))
    np.testing.assert_allclose(drawn[:2], true[:2], atol=1e-9)
    assert (drawn <= true + 1e-9).all()


def test_a_long_recording_is_thinned_evenly_and_keeps_its_highest_score():
    times = np.arange(50_000.0)
    scores = np.where(times >= 30_000, 2.0, 0.0)
    scores[40_001] = 9
    cloud = Cloud([0, 1])
    for rows in np.array_split(np.arange(50_000), 37):
        cloud.add(times[rows], np.column_stack([times, -times])[rows], scores[rows])
    assert cloud.normal[:, 0].tolist() == list(range(0, 30_000, 16))
    assert cloud.anomalies[:, 0].tolist() == [*range(30_000, 50_000, 16), 40_001]


def test_a_point_holds_the_latest_value_of_each_series_across_blocks():
    cloud = Cloud([2, 0])
    cloud.add(np.array([0.0]), np.array([[1, 7, np.nan]]), np.array([np.nan]))
    cloud.add(np.array([1.0]), np.array([[np.nan, 7, 3]]), np.array([0.5]))
    assert cloud.normal.tolist() == [[1, 0.5, 3, 1]]
