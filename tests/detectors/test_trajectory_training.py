"""What the training of `box` and `path` makes of imperfect recordings."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.harness.signals import noise
from edgewatch.detectors.trajectory.box import Box
from edgewatch.workbench.simulators import valve_cycle


def study(*recordings, **options):
    return Box.study([recording[:, None] for recording in recordings], Box.Training(**options))


def strokes(count, stuck=()):
    random = np.random.default_rng(0)
    return [valve_cycle(random, stuck=number in stuck) for number in range(1, count + 1)]


def smoothed_noise(rows, width):
    return np.convolve(noise(rows + width), np.ones(width), "valid")


@pytest.mark.parametrize("stuck", [[1], [9], [2, 3], [1, 5, 9]])
def test_odd_cycles_are_named_by_their_place_even_when_they_are_like_each_other(stuck):
    found = study(np.concatenate(strokes(9, stuck)))
    assert (len(found.cycles), [cycle.number for cycle in found.odd]) == (9, stuck)
    assert not found.are_odd_kept


@pytest.mark.parametrize("gain", [0.5, 1.3, 1.8])
def test_a_cycle_of_the_wrong_size_hides_no_other_and_is_named(gain):
    cycles = strokes(9)
    cycles[3] *= gain
    found = study(np.concatenate(cycles))
    assert (len(found.cycles), [cycle.number for cycle in found.odd]) == (9, [4])


@pytest.mark.parametrize("odd", [noise(1000, 0.02), np.zeros(1000), strokes(1, [1])[0]])
def test_an_odd_file_leaves_no_trace_in_the_model(odd):
    found = study(odd, *strokes(3))
    assert [(cycle.recording, cycle.number) for cycle in found.odd] == [(0, None)]
    assert found.model == study(*strokes(3)).model


def test_rows_are_those_of_the_file_though_samples_are_missing():
    recording = np.concatenate([np.full(500, np.nan), *strokes(5, [3])])
    (odd,) = study(recording).odd
    assert 2500 <= odd.first_row < 2600 < 3100 < odd.last_row < 3600


def test_a_recording_that_mostly_holds_is_still_cut_at_its_rests():
    held = [np.r_[cycle[:340], 4 + noise(5000, 0.02), cycle[340:]] for cycle in strokes(4)]
    found = study(np.concatenate(held))
    assert [abs(cycle.samples[[0, -1]]).max() < 0.1 for cycle in found.cycles] == [True] * 4
    assert found.model.subsample <= 6


@pytest.mark.parametrize(
    "idle",
    [
        noise(5000),
        24 + noise(50),
        1.0 * (noise(5000) > 2),
        smoothed_noise(20_000, 30),
        noise(5000) + np.linspace(0, 3, 5000),
        noise(5000).cumsum(),
    ],
    ids=["white", "short", "flickering", "smooth", "drifting", "wandering"],
)
def test_an_idle_recording_is_refused(idle):
    for recordings in [idle], [idle, idle[::-1], -idle]:
        with pytest.raises(ValueError, match="only noise"):
            study(*recordings)


@pytest.mark.parametrize("shape", ["pulses", "ringing", "sines", "ramp"])
def test_a_cycle_of_many_swings_or_of_none_is_no_noise(shape):
    x = np.linspace(0, 1, 2000)
    cycle = {
        "pulses": 1.0 * (np.sin(60 * x) > 0),
        "ringing": np.sin(90 * x) * np.exp(-8 * x),
        "sines": np.sin(50 * x),
        "ramp": x,
    }[shape]
    assert study(cycle + noise(2000, 0.05), cycles=False).model.cycle == 2000


@pytest.mark.filterwarnings("error")
@settings(max_examples=150, deadline=None)
@given(st.lists(st.tuples(st.sampled_from([0, 0.3, 1, 5, -5, np.nan]), st.integers(1, 40)), max_size=25))
def test_any_steps_give_cycles_that_do_not_overlap_or_a_reason(steps):
    recording = np.array([level for level, length in steps for _ in range(length)], float)
    cycles = []
    with contextlib.suppress(ValueError):
        cycles = study(recording).cycles
    edges = [row for cycle in cycles for row in (cycle.first_row, cycle.last_row)]
    assert edges == sorted(set(edges))


def test_the_odd_cycles_of_a_long_recording_are_named():
    random = np.random.default_rng(0)
    cycles = [valve_cycle(random, stuck=number in (1, 77)) for number in range(1, 121)]
    assert [cycle.number for cycle in study(np.concatenate(cycles)).odd] == [1, 77]
