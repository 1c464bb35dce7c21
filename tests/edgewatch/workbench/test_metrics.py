"""The measures, against hand calculations and plain references."""

import math
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgewatch.workbench.curves import Amoc, Sweep, landmarks
from edgewatch.workbench.labels import Labels
from edgewatch.workbench.metrics import Grace, match_incidents, nab_raw_score, nab_score

MINUTES = np.arange(1440) * 60.0
FIVE = Sweep.of(np.array([4, 3, 2, 2, 0.0]), np.array([True, False, True, False, False]))


@pytest.mark.parametrize(
    ("alerts", "raw"),
    [
        ([], -1),
        ([149], -1),  # The probation is 150 rows.
        ([150], -1.11),
        ([200], 1),
        ([250, 200, 260], 1),
        ([250], 0.848284 / 0.986614),  # s(p) is -tanh(2.5 p).
        ([299], 0.024995 / 0.986614),
        ([398], -1 - 0.11 * 0.986614),
        ([200, 900], 0.89),
    ],
)
def test_nab_rewards_the_first_alert_of_a_window_and_charges_those_outside(alerts, raw):
    assert nab_raw_score(alerts, [(200, 299)], 1000) == pytest.approx(raw, abs=1e-5)


def test_nab_probation_stops_at_750_rows_and_a_window_may_be_one_row():
    assert nab_raw_score([749, 750], [(10, 20)], 100_000) == pytest.approx(-0.11)
    assert nab_raw_score([500, 501], [(500, 500)], 1000) == pytest.approx(1 - 0.11 * 0.986614)


def test_nab_runs_from_0_for_silence_to_100():
    assert [nab_score(raw, 4) for raw in (-4, 0, 4)] == [0, 50, 100]
    assert math.isnan(nab_score(-1, 0))


@pytest.mark.parametrize(
    ("row", "delays", "false"),
    [(98, [], 1), (99, [0], 0), (103, [180], 0), (115, [900], 0), (116, [], 0), (140, [], 0), (141, [], 1)],
)
def test_an_alert_finds_from_a_row_early_to_5_minutes_late_and_is_false_after_30(row, delays, false):
    matches = match_incidents([row], MINUTES, Labels([(100, 110)]))
    assert (matches.found, matches.delays, matches.false_alerts) == (len(delays), delays, false)
    assert matches.days == 1


def test_nothing_before_the_first_row_is_judged():
    matches = match_incidents([5, 15, 800], MINUTES, Labels([(10, 20), (900, 901)], first_row=720))
    assert (matches.incidents, matches.found, matches.false_rows, matches.days) == (
        [(900, 901)],
        0,
        [800],
        0.5,
    )


def test_an_alert_that_finds_an_incident_is_never_false():
    matches = match_incidents([113], MINUTES, Labels([(100, 110)]), Grace(aftermath=timedelta(0)))
    assert (matches.found, matches.false_alerts) == (1, 0)


def test_a_clock_that_is_set_back_takes_no_time():
    matches = match_incidents([4], np.array([0, 60, 120, 0, 60.0]), Labels([(2, 4)]))
    assert (matches.delays, matches.days) == ([60], 240 / 86_400)


def test_the_sweep_treats_tied_scores_as_one():
    assert FIVE.thresholds.tolist() == [math.inf, 4, 3, 2, 0]
    assert FIVE.roc_area() == pytest.approx(4.5 / 6)
    assert FIVE.average_precision() == pytest.approx(0.5 * 1 + 0.5 * 2 / 4)
    assert FIVE.costs(miss=5, false_alarm=1).tolist() == [10, 5, 6, 2, 3]


def test_the_cost_curve_is_the_lowest_cost_line():
    # The lines that matter are x / 2, for threshold 4, and 2 (1 - x) / 3, for threshold 2.
    assert FIVE.cost_curve(np.array([0, 0.5, 0.7, 1])) == pytest.approx([0, 0.25, 0.2, 0])


@given(st.lists(st.tuples(st.integers(0, 5), st.booleans()), max_size=40))
def test_roc_area_is_the_chance_that_an_incident_row_outscores_a_healthy_one(rows):
    scores, truth = map(np.array, zip(*rows, (2, True), (3, False), strict=True))
    wins = np.sign(scores[truth, None] - scores[~truth]) / 2 + 0.5
    assert Sweep.of(scores.astype(float), truth).roc_area() == pytest.approx(wins.mean())


def test_amoc_gives_horizon_less_delay_and_one_false_alarm_a_stretch():
    scores = np.zeros(100)
    scores[[20, 24, 35]] = 1, 5, 9  # In a long incident; the last is past its horizon, yet not false.
    scores[[51, 55, 70]] = 3, 3, 1
    scores[99] = 2  # In an incident that the end of the file cuts short.
    amoc = Amoc.of([(scores, [(20, 40), (97, 99)])], horizon=10)
    assert amoc.thresholds.tolist() == [math.inf, 5, 3, 2, 1]
    assert amoc.false_alarms.tolist() == [0, 0, 1, 1, 2]
    assert amoc.benefit.tolist() == [0, 30, 30, 70, 90]
    assert [amoc.benefit_at(n) for n in (0, 1, 10)] == [30, 70, 90]


def test_a_thinned_curve_keeps_both_ends():
    x = np.arange(100_000)
    kept = landmarks(x, np.minimum(x, 50))
    assert (kept[0], kept[-1], len(kept) <= 200) == (0, 99_999, True)
