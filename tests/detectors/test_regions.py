"""The `density` and `neighbours` detectors, their training and their model files."""

import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from benchmarks import skab
from edgewatch import load_model, make_detector
from edgewatch.detectors.core.region.axes import measure_axes
from edgewatch.detectors.core.region.model import Axis
from edgewatch.detectors.density import Density, DensityModel, solve
from edgewatch.detectors.ellipsoid.detector import Ellipsoid
from edgewatch.detectors.neighbours import Neighbours, NeighboursModel
from tests.detectors.machines import held, pump, ring, run

METHODS = {"density": Density, "neighbours": Neighbours}
both = pytest.mark.parametrize("name", METHODS)
PLAIN = Axis(low=-100.0, high=100.0, scale=1.0)
BY_HAND = NeighboursModel(
    threshold=2, smoothing=1, neighbours=1, points=((0.0, 0.0), (10.0, 20.0)), axis=(PLAIN, PLAIN)
)
MACHINE = {"threshold": 1, "smoothing": 1, "axis": (PLAIN, PLAIN), "width": 0.5, "offset": -1.0}


def train(name, values, **options):
    return METHODS[name].train([values], METHODS[name].Training(**{"points": 200} | options))


def test_the_neighbours_score_is_the_mean_distance_to_the_nearest_with_hamming_distance_for_states():
    random = np.random.default_rng(0)
    good, rows = (np.column_stack([random.normal(size=(n, 2)), random.integers(0, 4, n)]) for n in (30, 50))
    axes = PLAIN, dataclasses.replace(PLAIN, scale=2.0), Axis(low=0, high=3, scale=1, state=True)
    model = dataclasses.replace(BY_HAND, neighbours=4, points=tuple(map(tuple, good)), axis=axes)
    measured = cdist(rows[:, :2] / [1, 2], good[:, :2] / [1, 2], "sqeuclidean")
    distances = np.sqrt(measured + 2 * 3 * cdist(rows[:, 2:], good[:, 2:], "hamming"))
    assert_allclose(run("neighbours", model, rows).score[:, 0], np.sort(distances)[:, :4].mean(axis=1) / 2)


def test_the_machine_solves_the_papers_problem_with_its_class_weights():
    random = np.random.default_rng(0)
    good, uniform, level, penalty = random.normal(0, 0.5, (12, 2)), random.uniform(-3, 3, (18, 2)), 0.5, 0.02
    points = np.vstack([good, uniform])
    gram = np.exp(-cdist(points, points, "sqeuclidean") / 2)
    y, u = np.repeat([1, -1], [12, 18]), np.repeat([1 / (1.5 * 12), 0.5 / (1.5 * 18)], [12, 18])
    # Eq. 1 as it is printed, in the weights, b and the slacks. The point at infinity bounds b.
    best = minimize(
        lambda v: penalty * v[:30] @ gram @ v[:30] + u @ v[31:],
        np.r_[np.zeros(30), -1, np.full(30, 2)],
        jac=lambda v: np.r_[2 * penalty * gram @ v[:30], 0, u],
        bounds=[(None, None)] * 30 + [(None, -1)] + [(0, None)] * 30,
        constraints={"type": "ineq", "fun": lambda v: y * (gram @ v[:30] + v[30]) - 1 + v[31:]},
        options={"maxiter": 500, "ftol": 1e-10},
    ).x
    weights, offset = solve(good, uniform, 1.0, level, penalty)
    assert_allclose(gram @ weights + offset, gram @ best[:30] + best[30], atol=0.01)


def test_the_density_distance_passes_its_boundary_where_the_machine_changes_sign():
    random = np.random.default_rng(0)
    support, weights, rows = random.normal(size=(20, 2)), random.normal(1, 2, 20), random.normal(size=(99, 2))
    model = DensityModel(**MACHINE, points=tuple(map(tuple, support)), weights=tuple(weights))
    terms = np.exp(-cdist(rows, support, "sqeuclidean") / (2 * 0.5**2)) * weights
    positive, negative = terms.clip(0).sum(axis=1), 1 - terms.clip(None, 0).sum(axis=1)
    scores = run("density", model, rows).score[:, 0]
    assert_allclose(scores, np.sqrt(np.log1p(negative / positive)))
    assert_array_equal(scores < np.sqrt(np.log(2)), terms.sum(axis=1) - 1 > 0)


@both
@pytest.mark.parametrize("period", [None, 300])
@pytest.mark.parametrize(("shape", "fault"), [(ring, [0, 0]), (pump, [50, 33])])
def test_it_is_quiet_on_a_bent_shape_and_finds_a_point_that_an_ellipsoid_holds(name, shape, period, fault):
    good = shape(0, 800, period)
    model = train(name, good)
    assert len(model.points) <= 200
    assert run(name, model, np.vstack([shape(1, 300), shape(2, 300, 250)])).score.max() < 1
    assert held(name, model, fault)[0] > 1
    if period:
        assert held("ellipsoid", Ellipsoid.train([good], Ellipsoid.Training(clusters=1)), fault)[0] < 1


@both
def test_scores_rise_with_the_fault_below_and_far_above_the_alarm_level(name):
    model = train(name, pump(0, 500))
    scores = [held(name, model, [50, 40 + off])[0] for off in (0, 1.5, 3, 10, 100, 1000)]
    assert scores[1] < 1 < scores[3]
    assert (np.diff(scores) > 0).all()


@both
def test_an_alert_names_the_series_that_the_others_contradict_and_what_they_imply(name, edgewatch, tmp_path):
    good, bad = (pump(seed, rows, 200) for seed, rows in ((0, 600), (1, 200)))
    good, bad = (np.column_stack([each, 2 + each[:, 0] / 20]) for each in (good, bad))
    bad[48:70, 1] -= 12
    for file, values in ("good.csv", good), ("bad.csv", bad):
        np.savetxt(tmp_path / file, values, "%.3f", ",", header="flow,head,power", comments="")
    assert edgewatch("train", name, "good.csv", "--points", "200", "-o", "pump.toml").code == 0
    assert load_model(tmp_path / "pump.toml").series == ("flow", "head", "power")
    lines = edgewatch("replay", "bad.csv", "--model", "pump.toml", "--json").out.splitlines()
    [alert] = [alert for alert in map(json.loads, lines) if alert["state"] == "firing"]
    assert (alert["series"], alert["expected"]) == ("head", pytest.approx(40, abs=2))
    assert 48 <= alert["row"] < 53


@both
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_units_offsets_gaps_and_a_constant_column_do_not_matter(name, unit):
    good = np.column_stack([ring(0, 400) * [unit, 1] + [0, 1e9], np.full(400, 0.1)])
    good[50:55] = good[100:103, 0] = np.nan
    model = train(name, good)
    scores = [held(name, model, [x * unit, 1e9, c])[0] for x, c in ((1, 0.1), (0, 0.1), (1, 0.2))]
    assert scores[0] < 1 < min(scores[1:])


@both
def test_a_rare_regime_of_a_long_recording_is_good_running(name):
    good = np.random.default_rng(0).normal(size=(60_000, 1))
    good[31_000:31_010] = 30
    model = train(name, good, points=40)
    assert held(name, model, [30])[0] < 1 < held(name, model, [15])[0]


def test_density_is_quiet_in_the_thin_tails_of_a_dense_regime():
    random, relay = np.random.default_rng(0), np.arange(3000) // 37 % 2
    values = np.column_stack([relay, 5 * relay + random.normal(0, 0.1, 3000), random.normal(20, 1, 3000)])
    assert run("density", train("density", values[:1000], points=1000), values[1000:]).score.max() < 1


def test_states_are_told_from_measurements_and_held_to_them():
    random = np.random.default_rng(0)
    gear = np.array([1, 2, 50])[np.arange(600) // 20 % 3]
    good = np.column_stack(
        [gear, 5 * (gear == 2) + random.normal(0, 0.1, 600), random.normal(size=600).round()]
    )
    model = train("neighbours", good)
    assert [axis.state for axis in model.axis] == [True, False, False]
    points = [2, 5, 0], [1, 5, 0], [3, 0, 0], [5000, 0, 0]
    fine, conflict, unknown, wild = (held("neighbours", model, point)[0] for point in points)
    assert fine < 1 < min(conflict, unknown) < wild / 10


def test_only_a_series_that_has_not_come_back_over_its_range_may_drift():
    warming = np.linspace(20, 21, 900)
    assert [
        axis.drift > 5 for axis in measure_axes(np.c_[ring(0, 900, 400), warming], with_states=False)
    ] == [
        False,
        False,
        True,
    ]


def test_a_change_beyond_the_range_is_divided_by_the_drift():
    model = dataclasses.replace(BY_HAND, axis=(PLAIN, Axis(low=0, high=20, scale=1, drift=10)))
    assert_allclose(run("neighbours", model, [[10, 16], [10, 60]]).score[:, 0], [2, 2])


def test_the_score_falls_within_a_few_rows_of_a_huge_fault():
    model = dataclasses.replace(BY_HAND, smoothing=5)
    scores = run("neighbours", model, [[1e9, 0]] + [[0, 0]] * 4).score[:, 0]
    assert_allclose(scores, [1000, 1.6, 1.28, 1.024, 0.8192])


def test_a_series_last_value_stands_in_until_it_is_stale():
    rows = [[10, np.nan], [np.nan, 20], [10, np.nan], [10, np.nan], [10, np.nan], [np.nan, 20]]
    assert_array_equal(run("neighbours", BY_HAND, rows, fresh=2).score[:, 0], [np.nan, 0, 0, 0, np.nan, 0])


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(0, 100), max_size=6))
def test_each_group_is_scored_as_if_alone_across_any_cuts_and_restores(cuts):
    model, values = dataclasses.replace(BY_HAND, smoothing=3), np.hstack([pump(0, 100), ring(0, 100)])
    values[np.random.default_rng(0).random(values.shape) < 0.4] = np.nan
    parts, saved = [], None
    for rows in np.split(np.arange(100), sorted(cuts)):
        detector = make_detector("neighbours", model=model, fresh=3)
        if saved:
            detector.restore(saved)
        parts.append(detector.score(rows, values[rows]))
        saved = detector.save()
    alone = [run("neighbours", model, group, fresh=3) for group in np.hsplit(values, 2)]
    for field in range(3):
        assert_array_equal(np.vstack([p[field] for p in parts]), np.hstack([a[field] for a in alone]))


@both
@pytest.mark.parametrize("shape", [(20, 1), (20, 10)])
def test_the_shortest_recording_gives_a_model_that_is_quiet_on_it(name, shape):
    good = np.random.default_rng(0).normal(size=shape)
    assert run(name, train(name, good), good).score.max() < 1


@both
def test_too_many_columns_are_refused(name):
    with pytest.raises(ValueError, match="Choose up to 100"):
        train(name, np.random.default_rng(0).normal(size=(300, 101)))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"points": ()}, "from 1 to 2,000 points"),
        ({"points": ((0.0, 0.0),) * 2001}, "from 1 to 2,000 points"),
        ({"points": ((0.0, 0.0), (1.0,))}, "point 2 must hold 2"),
        ({"points": ((0.0, np.nan),)}, "finite"),
        ({"series": ("a", "b", "c")}, "for each series"),
        ({"weights": (1.0, 1.0)}, "one number for each point"),
        ({"weights": (-1.0,)}, "at least one above 0"),
        ({"offset": 0.5}, '"offset" must be from'),
        ({"axis": (PLAIN, dataclasses.replace(PLAIN, state=True))}, "no states"),
    ],
)
def test_a_bad_edit_is_explained(edit, message):
    with pytest.raises(ValueError, match=message):
        DensityModel(**MACHINE | {"points": ((0.0, 0.0),), "weights": (1.0,)} | edit)


def test_more_neighbours_than_points_are_refused():
    with pytest.raises(ValueError, match='"neighbours" must be from 1 to 2'):
        dataclasses.replace(BY_HAND, neighbours=3)


@pytest.mark.slow
def test_neighbours_keeps_its_f1_on_skab(data):
    assert skab.measure(data, "neighbours")["f1"] >= 0.75
