"""`modes`, on a simulated heater: a relay, a fan that never runs with it, a current and a temperature."""

import dataclasses
import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from edgewatch import make_detector
from edgewatch.detectors.core.base import ADOPTED, Cause
from edgewatch.detectors.modes.detector import Modes
from edgewatch.detectors.modes.kinds import kind_of, settling_time
from edgewatch.detectors.modes.merging import aligned, merge
from edgewatch.detectors.modes.model import Mode, ModesModel

NAMES = ("relay", "fan", "current", "room", "hours")
RELAY, FAN, CURRENT, ROOM, HOURS = range(5)
LAG = 6
ON, OFF = slice(330, 360), slice(380, 410)  # The relay has long been on, or off, in these rows.


def heater(rows=600, seed=0):
    """The relay is on for the first 60 rows of every 150, and the fan for the last 40."""
    random, phase = np.random.default_rng(seed), np.arange(rows) % 150
    relay = 1.0 * (phase < 60)
    current = 5.0 * ((phase >= LAG) & (phase < 60 + LAG)) + random.normal(0, 0.1, rows)
    return np.column_stack([relay, phase >= 110, current, random.normal(20, 1, rows), np.cumsum(relay)])


def train(*recordings, names=NAMES, **options):
    return dataclasses.replace(Modes.train(recordings, Modes.Training(**options), names), series=names)


@functools.cache
def trained(**options):
    return train(heater(1200, seed=1), **options)


def run(values, detector=None, **keys):
    detector = detector or Modes(Modes.Settings(**keys), values.shape[1])
    return detector, detector.score(np.arange(float(len(values))), values)


def alarms(values, **keys):
    return np.flatnonzero(run(values, **keys)[1].score >= 1)


def last_alarm(values, **keys):
    """Return the cause, the expected value and the state's value of the alarm at the last row."""
    detector, scores = run(values, **keys)
    assert scores.score[-1, 0] >= 1
    row = len(values) - 1
    return detector.explain(int(scores.cause[row, 0])), scores.expected[row, 0], detector.evidence(row, 0)[0]


def test_the_lattice_and_its_scores_are_those_of_a_naive_reference():
    random = np.random.default_rng(0)
    states = random.integers(0, 2, (700, 2)) * 1.0
    values = np.column_stack([states, states @ [[0.3, 0], [0, 0.4]] + random.normal(0, 1, (700, 2))])
    good, later = values[:600], values[600:]
    model = train(good, names=tuple("abxy"))
    modes, scores = {mode.when: mode for mode in model.mode}, np.zeros(len(later))
    assert set(modes) == set(itertools.product([0, 1, "any"], repeat=2))
    for when, mode in modes.items():

        def has(rows, when=when):
            return np.array([all(v in ("any", x) for v, x in zip(when, row, strict=False)) for row in rows])

        inside = good[has(good), 2:]
        mean, covariance = inside.mean(axis=0), np.cov(inside.T, bias=True)
        assert mode.rows == len(inside)
        assert_allclose(mode.mean, mean, atol=1e-5)
        assert_allclose(mode.covariance(), covariance, atol=1e-4)
        widened = covariance.diagonal() * (1e-3 + (10 / np.array(mode.swings)) ** 2)
        widened += good[:, 2:].var(axis=0) * (1e-4 + ("any" not in when) / mode.visits**2)
        inverse = np.linalg.inv(covariance + np.diag(widened))
        own, new = (np.sqrt(((x - mean) @ inverse * (x - mean)).sum(axis=1)) for x in (inside, later[:, 2:]))
        assert mode.reach == pytest.approx(max(own.max(), 3), abs=0.011)
        scores = np.maximum(scores, has(later) * new / mode.reach / 2)
    assert_allclose(run(later, model=model)[1].score[:, 0], scores, atol=1e-4)


def test_training_finds_the_kinds_and_the_lag():
    assert trained().kinds == ("state", "state", "measurement", "measurement", "counter")
    assert LAG <= trained().settle[0] <= LAG + 2
    assert trained().settle[1] == 0


@pytest.mark.parametrize(
    ("samples", "kind"),
    [
        (np.full(300, 7.5), "state"),
        (np.repeat([0, 2, 1, 3, 0, 5], 50), "state"),
        (np.random.default_rng(0).integers(0, 3, 300), "state"),
        (np.random.default_rng(0).normal(20, 0.7, 300).round(), "measurement"),
        (np.repeat([20, 20.5, 21, 20.5], 75), "measurement"),
        (np.arange(300) % 200, "counter"),
        (np.arange(300) // 50, "counter"),
    ],
    ids=["constant", "selector", "codes", "coarse noise", "coarse drift", "reset", "slow total"],
)
def test_a_series_kind_is_told_from_its_values(samples, kind):
    assert kind_of([samples * 1.0]) == kind


def test_a_measurement_that_ramps_through_the_whole_run_is_not_waited_for():
    relay = heater(1500)[:, RELAY]
    assert settling_time(relay, np.cumsum(relay - 0.4)[:, None]) == 0


def test_a_gradual_measurement_is_waited_for_only_if_there_is_no_fast_one():
    relay, warmth = np.tile(np.repeat([0.0, 1.0], 200), 5), np.zeros(2000)
    for row in range(1, 2000):
        warmth[row] = warmth[row - 1] + (relay[row] - warmth[row - 1]) / 20
    assert 38 <= settling_time(relay, warmth[:, None]) <= 50  # It has 15% of the way left after 38 samples.
    assert settling_time(relay, np.column_stack([warmth, 5 * relay])) == 0
    assert settling_time(relay, np.column_stack([np.roll(3 * relay, 40), 5 * relay])) == 50


def test_a_measurement_that_is_reported_two_rows_ahead_of_its_state_is_no_conflict():
    values = heater(310)
    values[298:300, CURRENT] = 5
    assert not len(alarms(values, model=trained()))


@pytest.mark.parametrize("variant", ["loaded", "reloaded"])
class TestEitherVariant:
    def test_good_running_and_its_switches_raise_no_alarm(self, variant):
        assert not len(alarms(heater(), model=trained(variant=variant)))

    @pytest.mark.parametrize(("rows", "reading", "relay"), [(ON, 0, 1), (OFF, 5, 0)])
    def test_a_current_that_suits_the_other_state_is_a_conflict(self, variant, rows, reading, relay):
        values = heater(rows.stop)
        values[rows, CURRENT] = reading
        cause, expected, state = last_alarm(values, model=trained(variant=variant))
        assert (cause, state) == (Cause(CURRENT, "conflict", partners=(RELAY,)), relay)
        assert expected == pytest.approx(5 - reading, abs=0.3)

    def test_states_that_never_go_together_alarm(self, variant):
        values = heater(ON.stop)
        values[ON, FAN] = 1
        cause = last_alarm(values, model=trained(variant=variant))[0]
        assert FAN in (cause.dimension, *cause.partners)

    def test_a_new_value_of_a_state_is_named(self, variant):
        values = heater(ON.stop)
        values[-1, FAN] = 2
        assert last_alarm(values, model=trained(variant=variant))[0] == Cause(FAN, "new-state")


def test_a_counter_that_stalls_is_named_with_its_state():
    values = heater(ON.stop)
    values[ON, HOURS] = values[ON.start, HOURS]
    assert last_alarm(values, model=trained())[0] == Cause(HOURS, "stalled", partners=(RELAY,))


def test_the_classifier_finds_a_conflict_that_the_allowance_for_drift_would_hide():
    values = heater(1500)[:, [RELAY, CURRENT]]
    values[:, 1] += 0.8 * np.sin(np.arange(1500) / 200)
    model = train(values, names=("relay", "current"))
    values[ON, 1] = 1.5
    assert last_alarm(values[: ON.stop], model=model)[0] == Cause(1, "conflict", partners=(0,))


def test_with_only_states_feedback_may_lag_its_command_but_not_stay_behind():
    command = heater(1200)[:, RELAY]
    values = np.column_stack([command, np.roll(command, LAG)])
    model = train(values, names=("command", "feedback"))
    assert not len(alarms(values[:600], model=model))
    values[300:360, 1] = 0
    assert last_alarm(values[:360], model=model)[0] == Cause(0, "combination", partners=(1,))


def test_states_that_switch_a_sample_apart_are_no_new_combination():
    values = heater()
    values[450, FAN] = 1
    assert not len(alarms(values, model=trained()))


def test_series_may_report_on_different_rows():
    def apart(values):
        return np.where(np.tile(np.eye(2, dtype=bool), (len(values), 1)), values.repeat(2, axis=0), np.nan)

    model = train(apart(heater(900, 1)[:, [RELAY, CURRENT]]), names=("relay", "current"))
    values = heater(ON.stop)[:, [RELAY, CURRENT]]
    values[ON, 1] = 0
    assert 0 <= alarms(apart(values), model=model)[0] - 2 * ON.start < 7


@pytest.mark.parametrize(("scale", "offset"), [(1e-20, 0), (1e20, 0), (1, 1e9)])
def test_units_do_not_matter(scale, offset):
    good, values = (heater(rows, seed)[:, [RELAY, CURRENT]] for rows, seed in ((600, 1), (ON.stop, 0)))
    values[ON, 1] = 0
    model = train(good * scale + offset, names=("relay", "current"))
    assert 0 <= alarms(values * scale + offset, model=model)[0] - ON.start < 5


def test_the_lattice_loses_levels_to_stay_within_its_bound():
    states = np.random.default_rng(0).integers(0, 2, (60, 14)) * 1.0
    model = train(states, names=tuple(map(str, range(14))))
    assert model.levels == 2
    assert len(model.mode) <= 1 + 2 * 14 + 4 * 91


def test_a_kind_can_be_overruled_by_name():
    assert train(heater(300), measurements=("fan",)).kinds[FAN] == "measurement"
    with pytest.raises(ValueError, match='no column "pump"'):
        train(heater(300), states=("pump",))
    with pytest.raises(ValueError, match="has room for"):
        train(heater(2500), states=("room",))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"when": (1.0,)}, "must hold 2 values"),
        ({"when": ("any", "any")}, "same"),
        ({"mean": (1.0,)}, "equally many"),
        ({"reach": 0.0}, "reach"),
        ({"correlation": ((1, 0.9, -0.9), (0.9, 1, 0.9), (-0.9, 0.9, 1))}, "no series can have"),
    ],
)
def test_a_badly_edited_mode_is_refused(changes, message):
    root, mode = trained().mode[:2]
    with pytest.raises(ValueError, match=message):
        dataclasses.replace(trained(), mode=(root, dataclasses.replace(mode, **changes)))


def test_a_model_can_be_written_by_hand():
    def mode(when, mean, deviation):
        counts = {"rows": 500 * (1 + (when == "any")), "visits": 9, "longest": 60, "settled": 500}
        return Mode(when=(when,), mean=(mean,), deviation=(deviation,), swings=(100,), **counts)

    modes = mode("any", 2.5, 2.5), mode(0.0, 0, 0.1), mode(1.0, 5, 0.1)
    model = ModesModel(kinds=("state", "measurement"), levels=1, smoothing=1, settle=(0,), mode=modes)
    scores = make_detector("modes", model=model).score([0, 1, 2], [[1, 5], [0, 0], [1, 0]]).score
    assert (scores[:, 0] >= 1).tolist() == [False, False, True]


def test_with_no_model_it_finds_the_states_and_then_a_conflict():
    values = heater(900 + ON.stop)
    values[900 + ON.start :, CURRENT] = 0
    assert 0 <= alarms(values)[0] - 900 - ON.start < 5
    assert last_alarm(values)[0] == Cause(CURRENT, "conflict", partners=(RELAY,))


def test_a_lasting_fault_is_learned_only_after_its_patience():
    values = heater(900)
    values[300:, ROOM] += 15
    scores = run(values, model=trained(), learn=True, patience=200)[1]
    assert (scores.score[307:495] >= 1).all()
    assert (scores.score[510:] < 1).all()
    assert scores.cause[510, 0] == ADOPTED


def test_a_change_in_one_mode_is_learned_though_no_visit_lasts_the_patience():
    values = heater(1200)
    values[:, CURRENT] *= 1.5
    rows = alarms(values, model=trained(), learn=True, patience=120)
    assert set(rows // 150) == {0, 1, 2}


def test_learning_follows_a_slow_drift_that_a_fixed_model_alarms_on():
    values = heater(1800)
    values[:, ROOM] += np.linspace(0, 4, 1800)
    assert len(alarms(values, model=trained()))
    assert not len(alarms(values, model=trained(), learn=True))


@settings(max_examples=3, deadline=None)
@given(cuts=st.lists(st.integers(0, 400), min_size=2, max_size=6))
def test_learning_depends_neither_on_the_blocks_nor_on_restarts_between_them(cuts):
    values, keys = heater(400), Modes.Settings(warm_up=200)
    values[ON, CURRENT] = 0
    stored, parts = None, []
    for rows in np.split(np.arange(400), sorted(cuts)):
        detector = Modes(keys, 5)
        if stored:
            detector.from_stored(stored)
        parts.append(detector.score(rows, values[rows]).score)
        stored = detector.to_stored()
    assert_array_equal(np.vstack(parts), run(values, warm_up=200)[1].score)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("size", [3, 1e9])
def test_a_scrambled_lattice_leads_the_kernel_nowhere_out_of_bounds(size):
    for keys in {}, {"model": trained(), "learn": True}:
        detector, _ = run(heater(5), **keys)
        detector.restore({"state": np.random.default_rng(0).normal(1, size, detector.state.shape)})
        assert len(run(heater(30), detector)[1].score) == 30


def test_a_merge_has_the_supports_and_moments_of_training_on_everything():
    first, second = heater(450, 2), heater(750, 3)
    second[:, ROOM] += 3
    order = [ROOM, FAN, HOURS, CURRENT, RELAY]
    shuffled = train(second[:, order], names=tuple(NAMES[k] for k in order))
    merged, whole = merge([one := train(first), aligned(shuffled, one)]), train(first, second)
    assert merged.settle == whole.settle
    for ours, theirs in zip(merged.mode, whole.mode, strict=True):
        for key in "when", "rows", "visits", "longest", "settled":
            assert getattr(ours, key) == getattr(theirs, key)
        assert_allclose(ours.mean, theirs.mean, atol=1e-4)
        assert_allclose(ours.covariance(), theirs.covariance(), atol=1e-4)
    assert not len(alarms(first, model=merged))
