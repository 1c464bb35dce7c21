"""The polytopes of the ellipsoid detector."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import Delaunay

from edgewatch import load_model
from edgewatch.detectors.ellipsoid.detector import Ellipsoid
from edgewatch.detectors.ellipsoid.model import Cluster, EllipsoidModel
from edgewatch.detectors.ellipsoid.polytope import hull
from tests.detectors.machines import held, pump, ring, run

BOX = Cluster(centre=(10.0, 20.0), reach=(1.0, 2.0), facets=((1, 0), (-1, 0), (0, 1), (0, -0.5)))


def train(values, shape="polytope", **options):
    return Ellipsoid.train([values], Ellipsoid.Training(shape=shape, **options))


def test_the_score_is_how_far_the_polytope_must_grow_and_an_ellipsoid_may_stand_beside_it():
    ball = Cluster(centre=(100.0, 100.0), reach=(1.0, 1.0))
    model = EllipsoidModel(threshold=2, smoothing=1, cluster=(ball, BOX))
    scores = run("ellipsoid", model, [[11, 22], [10, 4], [7, 20], [103, 104]])
    assert_allclose(scores.score[:, 0], [0.5, 2, 1.5, 2.5])
    assert (scores.cause[1, 0], scores.expected[1, 0]) == (1, 20)


@pytest.mark.parametrize("size", [2, 3])
def test_the_half_spaces_hold_just_what_a_triangulation_of_the_points_holds(size):
    random = np.random.default_rng(0)
    points, probes = random.normal(size=(60, size)), random.normal(0, 1.5, (500, size))
    inside = (probes @ hull(points, 0.01, 100).T).max(axis=1) <= 1
    assert_array_equal(inside, Delaunay(points).find_simplex(probes) >= 0)


def test_a_hull_with_too_many_facets_is_thinned_and_still_holds_every_point():
    points = np.random.default_rng(0).normal(size=(5000, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    facets = hull(points, 0.5, 100)
    assert len(facets) <= 100
    assert_allclose((points @ facets.T).max(axis=0), 1)


def test_a_polytope_sees_the_empty_corner_beside_a_triangle():
    good = np.sort(np.random.default_rng(0).random((3000, 2)))
    polytope, ellipsoid = (train(good, shape, smoothing=1) for shape in ("polytope", "ellipsoid"))
    assert len(polytope.cluster) == 1
    assert held("ellipsoid", ellipsoid, [0.8, 0.2])[0] < 1 < held("ellipsoid", polytope, [0.8, 0.2])[0]


@pytest.mark.parametrize("period", [None, 300])
@pytest.mark.parametrize(("shape", "fault"), [(ring, [0, 0]), (pump, [50, 33])])
def test_a_bent_shape_is_cut_into_convex_pieces(shape, period, fault):
    model = train(shape(0, 600, period))
    assert run("ellipsoid", model, np.vstack([shape(1, 300), shape(2, 300, 250)])).score.max() < 1
    assert held("ellipsoid", model, fault)[0] > 1.5


@pytest.mark.parametrize("size", [1, 8])
def test_a_file_of_one_column_or_of_more_than_a_hull_takes_finds_a_fault_in_each(size, edgewatch, tmp_path):
    good = np.random.default_rng(0).normal(size=(300, size))
    np.savetxt(tmp_path / "good.csv", good, "%.3f", ",", header=",".join("abcdefgh"[:size]), comments="")
    assert edgewatch("train", "ellipsoid", "good.csv", "--shape", "polytope", "-o", "m.toml").code == 0
    model = load_model(tmp_path / "m.toml")
    assert model.cluster[0].facets
    assert run("ellipsoid", model, good[:50]).score.max() < 1
    for column, fault in enumerate(6 * np.eye(size)):
        score, _, lead = held("ellipsoid", model, fault)
        assert (score > 1, lead) == (True, column)


def test_constant_and_collinear_columns_are_learned_and_watched():
    x = np.random.default_rng(0).normal(size=(600, 1))
    values = np.hstack([x, 2 * x + 1e9, 0 * x + 0.1])
    model = train(values[:500])
    assert run("ellipsoid", model, values[500:]).score.max() < 1
    assert all(held("ellipsoid", model, values[0] + fault)[0] > 1 for fault in np.eye(3))


def test_too_many_columns_are_refused():
    with pytest.raises(ValueError, match="up to 12 columns, not 13"):
        train(np.random.default_rng(0).normal(size=(100, 13)))


@pytest.mark.parametrize(
    ("facets", "message"),
    [
        (((1, 0), (0, 1)), "more than 2 rows of 2"),
        (((1, 0), (0, 1), (1,)), "more than 2 rows of 2"),
        (((1, 0), (0, 1), (np.nan, 0)), "numbers from"),
        (BOX.facets * 2501, "10,000 facets in all"),
    ],
    ids=["few", "ragged", "nan", "many"],
)
def test_a_bad_edit_is_explained(facets, message):
    with pytest.raises(ValueError, match=message):
        EllipsoidModel(threshold=2, smoothing=1, cluster=(dataclasses.replace(BOX, facets=facets),))
