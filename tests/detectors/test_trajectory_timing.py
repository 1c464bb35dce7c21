"""`dtw` and `gecko` against naive references, and what they see of a cycle's timing."""

import dataclasses
import functools
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from benchmarks.papers import KINDS, firing, scores
from edgewatch import make_detector
from edgewatch.detectors.core.base import UNPROVEN
from edgewatch.detectors.trajectory.alignment import warp_path
from edgewatch.detectors.trajectory.dtw import DtwModel
from edgewatch.detectors.trajectory.gecko import GeckoModel
from edgewatch.detectors.trajectory.model import Feature
from edgewatch.detectors.trajectory.states import State

both = pytest.mark.parametrize("kind", ["dtw", "gecko"])
LEVEL = Feature(name="level", filters="", scale=1.0)
PLAIN = {"threshold": 1e6, "window": 1, "subsample": 1, "cycle": 10, "feature": (LEVEL,)}
"""With these, the scores times the threshold add up to the cost of the cheapest match."""
VERTICES = [0, 0, 2, 5, 5, 1, 0, 0]
DTW = DtwModel(band=0, stroke=(3, 7), template=tuple(enumerate(map(float, VERTICES))), **PLAIN)
GECKO = GeckoModel(
    state=(
        State(name="rest", rules=("level <= 0",), shortest=1),
        State(name="low", rules=("1 <= level <= 2",), shortest=2, longest=3),
        State(name="high", rules=("4 <= level",), shortest=1, longest=2),
    ),
    **PLAIN,
)
STEPS = {"wait": (0, 60), "fill": (1, 100), "heat": (3, 120), "drain": (2, 100), "idle": (0, 200)}
"""Each step of a simulated machine has a level and a length."""


def levels(most):
    return arrays(float, st.integers(1, most), elements=st.integers(0, 12).map(lambda k: k / 2))


def total_cost(kind, model, values):
    return scores(kind, values, model=model).sum() * model.threshold


def segment_costs(values):
    """Return the squared distance of each value from each segment of the template."""
    ends = np.sort([VERTICES[:-1], VERTICES[1:]], axis=0)
    return (values[:, None] - np.clip(values[:, None], *ends)) ** 2


def machine(count, seed=0, rest=0, lag=4, **factors):
    """Return cycles whose steps vary by 5%, and are longer by these factors, with up to `rest` more rest."""
    random, parts = np.random.default_rng(seed), []
    for _ in range(count):
        for name, (level, length) in STEPS.items():
            parts += [level] * int(length * factors.get(name, 1) * random.uniform(0.95, 1.05))
        parts += [0] * random.integers(rest + 1)
    response = np.exp(-np.arange(10 * lag) / lag)
    values = np.convolve(parts, response / response.sum())[: len(parts)]
    return (values + random.normal(0, 0.02, len(values)))[:, None]


@functools.cache
def trained(kind):
    return KINDS[kind].train([machine(8)], KINDS[kind].Training())


def among_good(fault):
    return np.vstack([machine(1, seed=1), fault, machine(1, seed=2)])


@settings(max_examples=30)
@given(x=levels(7), y=levels(7))
def test_the_warp_path_costs_what_the_papers_recurrence_gives(x, y):
    @functools.cache
    def d(i, j):
        if not i or not j:
            return math.inf if i or j else 0.0
        return (x[i - 1] - y[j - 1]) ** 2 + min(d(i - 1, j), d(i, j - 1), d(i - 1, j - 1))

    x_rows, y_rows = warp_path(x[:, None], y[:, None])
    assert ((x[x_rows] - y[y_rows]) ** 2).sum() == d(len(x), len(y))
    assert (set(x_rows), set(y_rows)) == (set(range(len(x))), set(range(len(y))))


@settings(max_examples=30)
@given(values=levels(20))
def test_dtw_with_no_limit_costs_what_a_full_table_does(values):
    costs = segment_costs(values)
    table = np.zeros((len(values) + 1, costs.shape[1]))
    for i, j in np.ndindex(costs.shape):
        beside = table[i + 1, j - 1] if j else math.inf
        table[i + 1, j] = costs[i, j] + min(table[i, j], table[i, j - 1], beside)
    assert total_cost("dtw", dataclasses.replace(DTW, band=100), values) == pytest.approx(table[-1].min())


@settings(max_examples=30)
@given(errors=arrays(float, 4, elements=st.floats(-0.4, 0.4)))
def test_a_band_of_zero_gives_the_euclidean_distance(errors):
    stroke = np.array([5, 5, 1, 1]) + errors
    expected = segment_costs(stroke)[range(4), range(2, 6)].sum()
    assert total_cost("dtw", DTW, np.r_[np.zeros(9), stroke, np.zeros(9)]) == pytest.approx(expected)


@pytest.mark.parametrize("band", [0, 1, 3])
def test_a_stroke_may_be_as_late_as_the_band_and_no_later(band):
    def cost(late):
        values = np.r_[np.zeros(9), 4, np.full(2 + late, 5), 0.5, np.zeros(9)]
        return total_cost("dtw", dataclasses.replace(DTW, band=band), values)

    assert cost(band) == 0 < cost(band + 2)


@settings(max_examples=30)
@given(values=levels(7))
def test_gecko_costs_what_the_best_of_all_labellings_does(values):
    lows, highs = np.array([-math.inf, 1, 4]), np.array([0, 2, math.inf])

    def is_allowed(labels):
        runs = [(GECKO.state[state], len(list(run))) for state, run in itertools.groupby(labels)]
        # The stream may begin and end within a state.
        return all(length <= (state.longest or math.inf) for state, length in runs) and all(
            length >= state.shortest for state, length in runs[1:-1]
        )

    moves = itertools.product(range(3), *[(0, 1)] * (len(values) - 1))
    labellings = filter(is_allowed, (np.cumsum(each) % 3 for each in moves))
    least = min(((values - np.clip(values, lows[k], highs[k])) ** 2).sum() for k in labellings)
    assert total_cost("gecko", GECKO, values) == pytest.approx(least)


@pytest.mark.parametrize(
    ("stroke", "feature", "segment"),
    [
        ([5, 5], "low.skipped", 2),
        ([1, 1, 0, 0], "high.skipped", 3),
        ([1, 5], "low.too-short", 2),
        ([1, 1, 5, 5, 5], "high.too-long", 3),
        ([1, 3], "low.level", 2),
    ],
)
def test_gecko_names_the_state_and_what_went_wrong(stroke, feature, segment):
    model = dataclasses.replace(GECKO, threshold=0.5)
    ((_, alert),) = firing({"type": "gecko", "model": model}, ["x"], np.r_[np.zeros(9), stroke][:, None])
    assert (alert.feature, alert.segment) == (feature, segment)


@pytest.mark.parametrize(("held", "alarms"), [(470, True), (500, False), (1000, False), (1070, True)])
def test_a_long_state_is_timed_to_within_a_few_percent(held, alarms):
    hold = State(name="hold", rules=("4 <= level",), shortest=500, longest=1000)
    model = dataclasses.replace(GECKO, state=(GECKO.state[0], hold))
    assert (total_cost("gecko", model, np.repeat([0.0, 5, 0], [900, held, 40])) > 0) == alarms


@both
@pytest.mark.parametrize("factors", [{"heat": 2.5}, {"heat": 0.3}, {"fill": 2}, {"drain": 20}])
def test_the_right_shape_with_the_wrong_timing_alarms_though_box_passes_it(kind, factors):
    values = among_good(machine(1, seed=3, **factors))
    assert (
        scores("box", values, model=trained("box")).max()
        < 1
        <= scores(kind, values, model=trained(kind)).max()
    )


@both
@pytest.mark.parametrize("change", [{"fill": 0}, {"drain": 0}, {"lag": 20}])
def test_a_skipped_step_or_a_slow_rise_alarms(kind, change):
    assert scores(kind, among_good(machine(1, seed=3, **change)), model=trained(kind)).max() >= 1


@pytest.mark.parametrize(("kind", "feature"), [("dtw", "timing"), ("gecko", "hold-2.too-long")])
@pytest.mark.parametrize("start", [0, 200])
def test_a_stroke_that_never_ends_alerts_once_and_says_why(kind, feature, start):
    values = machine(1, seed=3, heat=30)[start:3000]
    (row, alert), *later = firing({"type": kind, "model": trained(kind)}, ["x"], values)
    assert (row < 600, alert.feature) == (True, feature)
    assert all(each.episode == alert.episode for _, each in later)


@both
def test_good_cycles_pass_after_any_rest_and_from_any_start(kind):
    values = machine(4, seed=4, rest=1500)
    assert scores(kind, values, model=trained(kind)).max() < 1
    starts = np.hstack([machine(2, seed=5)[start : start + 600] for start in range(0, 500, 41)])
    assert scores(kind, starts, model=trained(kind)).max() < 1


@both
def test_only_a_good_cycle_proves_that_a_fault_is_over(kind):
    fault, good = np.vstack([machine(1), machine(1, seed=3, heat=3, idle=10)]), machine(1, seed=4)
    detector = make_detector(kind, model=trained(kind))
    assert detector.score(np.arange(len(fault)), fault).score[-1] < 1
    assert detector.calm_kinds()[-1] == UNPROVEN
    assert detector.score(np.arange(len(good)), good).score.max() < 1
    assert detector.calm_kinds()[-1] != UNPROVEN


@both
def test_a_mistimed_cycle_is_left_out_of_training(kind):
    values = np.vstack([machine(3), machine(1, seed=3, heat=3), machine(3, seed=4)])
    study = KINDS[kind].study([values], KINDS[kind].Training())
    assert [cycle.number for cycle in study.odd] == [4]
    assert scores(kind, among_good(machine(1, seed=5, heat=3)), model=study.model).max() >= 1


@both
def test_timing_that_varies_in_training_hides_no_fault_of_shape(kind):
    cycles = [machine(1, seed=seed, heat=heat) for seed, heat in enumerate([1, 2, 4, 12])]
    model = KINDS[kind].train(cycles, KINDS[kind].Training())
    assert scores(kind, machine(1, seed=9, heat=7), model=model).max() < 1
    assert scores(kind, machine(1, seed=9, drain=0), model=model).max() >= 1


@both
@pytest.mark.parametrize(("gain", "offset"), [(1e-9, 0), (-1e12, 0), (1, 1e6)])
def test_the_units_do_not_matter(kind, gain, offset):
    cycles = [offset + gain * machine(1, seed) for seed in range(3)]
    model = KINDS[kind].train(cycles, KINDS[kind].Training())
    good, late = (offset + gain * machine(1, seed=9, heat=heat) for heat in (1, 3))
    assert scores(kind, good, model=model).max() < 1 <= scores(kind, late, model=model).max()


@both
def test_a_wave_that_never_rests_is_followed_from_one_cycle_into_the_next(kind):
    def wave(periods):
        values = np.concatenate([-np.cos(np.arange(n) * 2 * np.pi / n) for n in periods])
        return (values + np.random.default_rng(0).normal(0, 0.02, len(values)))[:, None]

    model = KINDS[kind].train([wave([400, 395, 405, 402, 398])], KINDS[kind].Training())
    assert scores(kind, wave([397, 404, 400]), model=model).max() < 1
    assert scores(kind, wave([397, 700, 400]), model=model).max() >= 1


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"band": -1}, '"band" must be from 0'),
        ({"stroke": (1, 3)}, '"stroke" must be'),
        ({"stroke": (3, 9)}, '"stroke" must be'),
        ({"template": ((0, 1.0), (1, 2.0), (1, 3.0))}, "row 3: the samples must rise"),
        ({"template": ((0, 1.0), (1,), (2, 3.0))}, "row 2: give a sample and 1"),
        ({"template": ((0, 1.0), (1, 1e300), (2, 3.0))}, "row 2: a number is out of all proportion"),
        ({"template": tuple((k, 0.0) for k in range(2001))}, "from 3 to 2,000 rows"),
    ],
)
def test_a_badly_edited_template_is_refused(change, reason):
    with pytest.raises(ValueError, match=reason):
        dataclasses.replace(DTW, **change)


@pytest.mark.parametrize(
    ("state", "reason"),
    [
        ({"rules": ("level > 2",)}, "must be LOW <= FEATURE <= HIGH, for one of level"),
        ({"rules": ("1 <= speed",)}, "must be LOW <= FEATURE"),
        ({"rules": ("3 <= level", "level <= 2")}, "leaves no value"),
        ({"rules": ("1e999 <= level",)}, "out of all proportion"),
        ({"shortest": 9}, '"longest" must be from 9'),
        ({"name": "rest"}, "a name of its own"),
        ({"name": "<b>"}, "ASCII letters"),
    ],
)
def test_a_badly_edited_state_is_refused(state, reason):
    with pytest.raises(ValueError, match=reason):
        dataclasses.replace(GECKO, state=(GECKO.state[0], dataclasses.replace(GECKO.state[1], **state)))
