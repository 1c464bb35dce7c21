import numpy as np
import pytest

from edgewatch.detectors.core.records import FLOAT, record
from edgewatch.detectors.trajectory import pieces
from edgewatch.detectors.trajectory.scoring import accumulate


@pytest.mark.parametrize("window", [1, 2, 7])
def test_the_running_sum_and_its_largest_are_those_of_the_whole_ring(window):
    stream = np.random.default_rng(0).choice([0, 0, 0, 1e-9, 0.3, 0.3, 1e12], 2000)
    head = np.zeros(1, record(kept=FLOAT, total=FLOAT, cause=FLOAT, worst=FLOAT))[0]
    ring, causes = np.zeros((2, window))
    for number, distance in enumerate(stream):
        accumulate(head, ring, causes, distance, number)
        assert head["total"] == pytest.approx(ring.sum(), rel=1e-13, abs=0)
        assert head["cause"] == (number if distance == ring.max() else causes[ring.argmax()])


@pytest.mark.parametrize("axes", [2, 3, 4])
def test_the_distances_to_boxes_and_segments_are_right_for_any_number_of_axes(axes):
    random = np.random.default_rng(0)
    vertices, points, found = random.random((12, axes)), 2 * random.random((20, 1, axes)), np.empty(20)
    start, step = vertices[:-1], np.diff(vertices, axis=0)
    shares = np.clip(((points - start) * step).sum(axis=2) / (step**2).sum(axis=1), 0, 1)
    for table, closest in (
        (pieces.boxes(vertices, vertices + 0.1), np.clip(points, vertices, vertices + 0.1)),
        (pieces.segments(vertices), start + shares[..., None] * step),
    ):
        pieces.least_distances(table.copy(), points[:, 0].copy(), found)
        np.testing.assert_allclose(found, ((points - closest) ** 2).sum(axis=2).min(axis=1))
