from typing import get_args

import numpy as np
import pytest

from edgewatch import make_detector
from edgewatch.detectors.histogram.bins import FINE, baseline_bounds, best_merge
from edgewatch.detectors.histogram.distances import TALLY, Distance, distance

DISTANCES = get_args(Distance)


def score(values, times=None, **settings):
    clock = range(len(values)) if times is None else times
    return make_detector("histogram", **settings).score(clock, values).score[:, 0]


def kl(p, q):
    return (p[p > 0] * np.log(p[p > 0] / q[p > 0])).sum()


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_the_six_distances_are_the_papers():
    p, q = np.array([0.5, 0.3, 0.2]), np.array([0.2, 0.2, 0.6])
    middle = (p + q) / 2
    expected = [0.8, 0.26, 0.4, kl(p, q), (kl(p, middle) + kl(q, middle)) / 2, -np.log(np.sqrt(p * q).sum())]
    found = [distance(np.zeros(1, TALLY)[0], k, 10 * p, 10, 100 * q, 100, bins=3) for k in range(6)]
    np.testing.assert_allclose(found, expected)


def plain_distance(name, current, baseline):
    p, q = current / current.sum(), baseline / baseline.sum()
    middle, gaps = (p + q) / 2, np.abs(p - q)
    return {
        "l1": gaps.sum(),
        "l2": gaps @ gaps,
        "linf": gaps.max(),
        "kl": max(kl(p, np.maximum(q, 0.5 / baseline.sum())), 0),
        "js": (kl(p, middle) + kl(q, middle)) / 2,
        "bhattacharyya": -np.log(max(np.sqrt(p * q).sum(), 1e-9)),
    }[name]


@pytest.mark.parametrize("name", DISTANCES)
@pytest.mark.parametrize("baseline", ["growing", "shifting"])
@pytest.mark.parametrize("scale", [40, "40s"])
def test_the_distance_kept_up_from_the_changed_bins_is_that_of_all_the_bins(random, name, baseline, scale):
    detector = make_detector(
        "histogram", scales=scale, distance=name, baseline=baseline, baseline_windows=3, threshold=1.0
    )
    times, values = random.uniform(0.5, 1.5, 400).cumsum(), random.normal(0, np.repeat([1, 3], 200))
    detector.score(times[:150], values[:150])
    window = detector.fields["window_0"][0]
    for row in range(150, 400):
        found = detector.score(times[row : row + 1], values[row : row + 1]).score[0, 0]
        assert found == pytest.approx(plain_distance(name, window["current"], window["baseline"]), abs=1e-12)
        assert window["tally"]["occupied"] == np.count_nonzero(window["baseline"])


def test_an_error_in_the_kept_sums_is_gone_within_a_window(random):
    times, values = np.arange(1100), random.normal(size=1100)
    sound, skewed = (make_detector("histogram", scales=50, distance="kl", threshold=1.0) for _ in range(2))
    for detector in sound, skewed:
        detector.score(times[:1010], values[:1010])
    skewed.fields["window_0"]["tally"]["first"] += 1
    right, found = (detector.score(times[1010:], values[1010:]).score for detector in (sound, skewed))
    assert found[0] > right[0]
    np.testing.assert_array_equal(found[50:], right[50:])


def test_the_bin_width_of_normal_data_is_near_scotts_rule(random):
    counts = np.histogram(random.normal(size=20_000), FINE + 2, (-5, 5))[0].astype(float)
    width = best_merge(counts.cumsum(), 1, FINE, 1) * 10 / (FINE + 2)
    assert width == pytest.approx(3.49 * 20_000 ** (-1 / 3), rel=0.35)


def test_the_baseline_bounds_keep_the_error_within_the_tolerance():
    n, roughness = 500, 0.14
    width = (6 / roughness / n) ** (1 / 3)
    error = [1 / (n * ratio * width) + width**2 * roughness / 12 for ratio in (1, *baseline_bounds(0.2))]
    assert [e / error[0] for e in error[1:]] == pytest.approx([1.2, 0.8])


def test_on_binary_data_the_distance_is_twice_the_change_of_rate():
    values = [1, 0, 0, 0] * 50 + [1, 1, 1, 0] * 5
    assert score(values, scales=20, threshold=1.0)[-1] == pytest.approx(1.0, abs=0.01)


@pytest.mark.parametrize("name", DISTANCES)
@pytest.mark.parametrize("baseline", ["growing", "shifting"])
def test_noise_is_calm_and_a_change_of_spread_is_not(random, name, baseline):
    values = random.normal(1e9, np.where(np.arange(6200) < 6000, 1, 4))
    scores = score(values, scales=200, distance=name, baseline=baseline)
    assert scores[:6000].max() < 1 <= scores[-1]


def test_correlated_noise_is_calm_too(random):
    values = np.convolve(random.normal(size=20_000), 0.9 ** np.arange(100), "valid")
    assert (score(values, scales=300) >= 1).mean() < 0.005


def test_a_shifting_baseline_forgets_and_a_growing_one_remembers(random):
    values = random.normal(np.where(np.arange(4000) < 3000, 0, 5))
    assert score(values, scales=100, threshold=1.0, baseline="shifting", baseline_windows=2)[-1] < 0.5
    assert score(values, scales=100, threshold=1.0)[-1] > 1


def test_a_burst_of_nonsense_does_not_blind_it(random):
    values = random.normal(0, np.where(np.arange(6200) < 6000, 1, 4))
    values[2000:2040] = 1e9
    assert score(values, scales=200)[-1] >= 1


def test_a_short_burst_shows_at_the_short_scale_and_a_faint_change_at_the_long_one(random):
    detector = make_detector("histogram", scales=[40, 2000])
    rate = np.repeat([0.2, 1.0, 0.2, 0.32], [12_000, 40, 6000, 2000])
    scores = detector.score(range(len(rate)), random.random(len(rate)) < rate)
    assert (scores.score[[12_039, -1]] >= 1).all()
    assert [detector.explain(c).feature for c in scores.cause[[12_039, -1], 0]] == ["scale-40", "scale-2000"]


def test_a_duration_scores_like_the_same_number_of_samples(random):
    values = random.normal(size=1000)
    np.testing.assert_array_equal(score(values, np.arange(1000) / 4, scales="15s"), score(values, scales=60))


def test_a_gap_in_time_is_no_alarm(random):
    times = np.arange(3000) + 5000 * (np.arange(3000) > 2000)
    assert (
        score(np.sin(times / 5) + random.normal(0, 0.1, 3000), times, scales="200s", threshold=0.7).max() < 1
    )


def test_a_fast_series_is_thinned_to_fit_a_duration(random):
    values = random.normal(0, np.where(np.arange(100_000) < 90_000, 1, 2))
    scores = score(values, np.arange(100_000) / 1000, scales="10s")
    assert scores[:90_000].max() < 1 <= scores[-1]


def test_the_top_rule_alarms_on_about_its_share(random):
    alarm = score(random.normal(size=30_000), scales=50, rule="top", top_percent=5, threshold=1e-6) >= 1
    assert alarm[5000:].mean() == pytest.approx(0.05, abs=0.02)


def test_the_neighbour_rule_alarms_on_local_maxima_that_many_points_late(random):
    values = random.normal(size=2000)
    plain = score(values, scales=50, threshold=0.01, distance="js")
    peaks = [
        row + 7
        for row in range(200, 1990)
        if plain[row] >= 1 and plain[row - 7 : row].max() < plain[row] >= plain[row + 1 : row + 8].max()
    ]
    alarm = score(values, scales=50, threshold=0.01, distance="js", rule="neighbour", neighbours=7) >= 1
    assert len(peaks) > 10
    assert (207 + np.flatnonzero(alarm[207:1997])).tolist() == peaks
