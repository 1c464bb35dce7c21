"""Holds the docs' figures for the training of cycle models, on a part of the benchmark's seeds."""

import numpy as np
import pytest

from benchmarks import choosing, papers, training

both = pytest.mark.parametrize("kind", ["box", "path"])


@pytest.fixture(scope="module")
def traces(data):
    return papers.valve_traces(data)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "timing"), [("box", "back to back"), ("path", "both")])
def test_any_one_bad_cycle_in_nine_is_named_and_every_fault_is_still_found(traces, kind, timing):
    assert training.one_bad_in_nine(traces, kind, training.TIMINGS[timing], seeds=1) == [8, 64, 0]


@pytest.mark.parametrize("timing", training.TIMINGS)
def test_no_cycle_of_a_clean_set_is_named_whatever_the_holds_and_rests(traces, timing):
    assert training.clean_sets(traces, "path", training.TIMINGS[timing], (3, 4, 5)) == [3, 24, 0]


@both
def test_two_cycles_are_cut_apart_and_find_nearly_every_fault(traces, kind):
    right, found, _ = training.clean_sets(traces, kind, {"rest": 3000}, [2] * 4)
    assert (right, found >= 30) == (4, True)


@pytest.mark.parametrize("name", training.MACHINES)
def test_no_cycle_of_another_healthy_machine_is_named(name):
    assert training.other_machine(name, (3, 5, 12)) == 3


@pytest.mark.parametrize(("kind", "alarms"), [("box", [0, 0]), ("dtw", [0, 4]), ("gecko", [0, 4])])
def test_a_hold_of_twice_the_length_alarms_if_the_method_sees_timing(traces, kind, alarms):
    assert training.mistimed_holds(traces, kind, [0, 200]) == alarms


@both
def test_a_false_alarm_quiets_its_own_fault_and_only_those_much_like_it(traces, kind):
    peaks = training.verdicts(traces, kind, repeats=6)
    assert peaks.diagonal().max() < 0.4
    quiet = {(papers.FAULTY[a], papers.FAULTY[b]) for a, b in np.argwhere(peaks < 1) if a != b}
    assert quiet <= {(14, 15), (15, 14), (16, 17)}


def test_auto_chooses_a_model_that_finds_every_valve_fault(traces):
    assert choosing.choose_and_judge(traces, (0, 1, 2))[1:] == (8, 0)
