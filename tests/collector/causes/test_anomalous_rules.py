import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.cores import NUISANCES, plant
from benchmarks.harness.fleet_history import END, KINDS, SILENCE, SimulatedFleet
from edgewatch.collector.causes import rules
from edgewatch.collector.causes.anomalous import NULL, Counts, StrongRules, log_chance
from edgewatch.collector.causes.finding import Selection, TooLittleHistoryError
from edgewatch.collector.causes.history import HOUR_S
from edgewatch.collector.storage.recent import LOST, OPEN

VOLTS = ("auto", "supply.volts")


def mined(x, y, a, confidence, least_support):
    strong = StrongRules(np.array(x, dtype=int), np.array(y, dtype=bool), confidence, least_support)
    return strong.anomalies(np.array(a, dtype=int))[0]


def sentences(fleet):
    return [finding.sentence for finding in rules.find(fleet.history())]


def every_tenth(exception, usual=lambda fleet, origin, start: fleet.add(origin, start, 60, VOLTS)):
    """Return a fleet with 100 alerts on VOLTS, of which 10 are exceptions, and 300 others that all clear."""
    fleet = SimulatedFleet(0, nodes=23, per_day=0)
    for n in range(100):
        origin, start = fleet.nodes[n % 23], fleet.since + (3 * n + 1) * HOUR_S
        (usual if n % 10 else exception)(fleet, origin, start)
        for later in 5, 10, 15:
            fleet.add(fleet.nodes[(n + later) % 23], start, 60, KINDS[0])
    return fleet


def test_the_papers_figure_1_has_no_anomalous_rule():
    assert mined([0] * 10, [1] * 6 + [0] * 4, [4, 1, 2, 1, 2, 3, 4, 4, 0, 0], 0.6, 1) == []


def test_the_papers_figure_2_has_its_anomalous_rule_with_its_three_confidences():
    (rule,) = mined([0] * 10, [1] * 8 + [0] * 2, [1, 1, 2, 2, 3, 3, 0, 0, 0, 0], 0.6, 1)
    assert rule.a == 0
    assert rule.usual / (rule.usual + rule.exceptions) == 0.8
    assert 1 - rule.usual_with_a / rule.usual == 0.75
    assert rule.support / rule.exceptions == 1


@given(
    st.lists(st.tuples(st.integers(NULL, 2), st.booleans(), st.integers(NULL, 2)), max_size=40),
    st.sampled_from([0.25, 0.5, 0.75]),
    st.integers(1, 3),
)
def test_the_rules_are_those_that_meet_definition_1_when_counted_one_by_one(rows, confidence, least):
    expected = []
    for x, a in itertools.product(range(3), repeat=2):
        usual, exceptions = ([r[2] == a for r in rows if r[:2] == (x, y)] for y in (True, False))
        if (
            len(usual) >= confidence * len(usual + exceptions)
            and sum(exceptions) >= max(confidence * len(exceptions), least)
            and usual.count(False) >= confidence * len(usual)
        ):
            expected.append((x, a, len(usual), sum(usual), len(exceptions), sum(exceptions)))
    assert mined(*([row[n] for row in rows] for n in range(3)), confidence, least) == expected


@pytest.mark.parametrize(("right", "chance"), [(4, 1 / 70), (3, 17 / 70), (0, 1)])
def test_the_exact_test_gives_the_chances_of_fishers_tea_tasting(right, chance):
    assert math.exp(log_chance(Counts(0, 0, 4, 4 - right, 4, right))) == pytest.approx(chance)


@pytest.mark.parametrize(
    ("length_s", "ended", "within"),
    [(math.inf, OPEN, ""), (math.nan, LOST, ""), (8 * HOUR_S, "recovered", " within a quarter of an hour")],
)
def test_one_rule_names_the_series_whose_alerts_end_in_silence_when_they_do_not_clear(
    length_s, ended, within
):
    def dies(fleet, origin, start):
        fleet.add(origin, start, length_s, VOLTS, ended)
        fleet.add(origin, start + 600, HOUR_S, SILENCE)

    fleet = every_tenth(dies)
    (finding,) = rules.find(fleet.history())
    assert finding.sentence == (
        f"An alert on supply.volts usually clears by itself{within} (90 of 100 in 14 days). "
        "When it does not, the node falls silent within an hour (10 of 10, against 0 of the other 90)."
    )
    assert set(finding.nodes) == {fleet.nodes[n % 23] for n in range(0, 100, 10)}
    assert finding.alerts == Selection(since=fleet.since + HOUR_S, nodes=finding.nodes, series="supply.volts")


def test_a_rule_names_the_alert_that_follows():
    def spreads(fleet, origin, start):
        fleet.add(origin, start, 900, VOLTS, "new-normal")
        fleet.add(origin, start + 600, 60, ("auto", "fan.{}"))

    (sentence,) = sentences(every_tenth(spreads))
    assert "When it does not, the node alerts on fan.{} within an hour (10 of 10" in sentence


def test_a_rule_says_what_follows_the_real_ones_among_false_alarms():
    def real(fleet, origin, start):
        fleet.add(origin, start, 60, VOLTS, verdict="real")
        fleet.add(origin, start + 2 * HOUR_S, 60, SILENCE)

    def spurious(fleet, origin, start):
        fleet.add(origin, start, 60, VOLTS, verdict="spurious")

    (sentence,) = sentences(every_tenth(real, spurious))
    assert "is usually a false alarm" in sentence
    assert "When it is real, the node falls silent within 6 hours (10 of 10" in sentence


def test_a_rule_names_the_tag_of_the_nodes_whose_alerts_do_not_clear():
    fleet = SimulatedFleet(0, nodes=200, per_day=0)
    for origin in fleet.nodes * 3:
        is_stuck = fleet.tags[origin]["firmware"] == "1.4"
        start = fleet.random.uniform(fleet.since, END)
        fleet.add(origin, start, math.inf if is_stuck else 60, VOLTS, OPEN if is_stuck else "recovered")
    (sentence,) = sentences(fleet)
    assert "When it does not, the node has firmware 1.4" in sentence


def test_a_rule_that_holds_for_one_model_alone_names_it():
    fleet = SimulatedFleet(0, nodes=200)
    model_a = [origin for origin in fleet.nodes if fleet.tags[origin]["model"] == "A"]
    fleet.plant_rule(VOLTS, members=model_a, confidence=1)
    fleet.plant_rule(VOLTS, 400, members=sorted(set(fleet.nodes) - set(model_a)), confidence=0)
    (finding,) = rules.find(fleet.history())
    assert finding.sentence.startswith("An alert on supply.volts on a node with model A usually clears")
    assert finding.alerts.tags == {"model": "A"}


def test_a_weak_rule_about_the_hour_is_not_pinned_on_the_tag_where_it_looks_strong():
    fleet = SimulatedFleet(1000)
    plant(fleet)
    fleet.plant_rule()
    NUISANCES["a nightly job over an hour"](fleet)
    assert [sentence for sentence in sentences(fleet) if "UTC" in sentence] == []


def test_that_a_false_alarm_ends_an_alert_is_no_rule():
    fleet = every_tenth(lambda f, origin, start: f.add(origin, start, 60, VOLTS, "false-alarm", "spurious"))
    assert sentences(fleet) == []


def test_one_outage_that_leaves_many_alerts_open_is_no_rule():
    fleet = SimulatedFleet(0, nodes=200)
    fleet.plant_rule(VOLTS, 400, unusual=0)
    for origin in fleet.pick(60):
        fleet.add(origin, END - 50 * HOUR_S - fleet.random.uniform(0, 3000), math.inf, VOLTS, OPEN)
        fleet.add(origin, END - 50 * HOUR_S, HOUR_S, SILENCE)
    assert sentences(fleet) == []


def test_one_node_whose_alerts_never_clear_makes_no_rule_of_its_tags():
    fleet = SimulatedFleet(0, nodes=200)
    fleet.plant_rule(VOLTS, 400, unusual=0)
    for start in fleet.random.uniform(fleet.since, END, 60):
        fleet.add(fleet.nodes[0], start, 60, VOLTS, "new-normal")
    assert sentences(fleet) == []


@pytest.mark.parametrize(("days", "per_day"), [(0.9, 50), (14, 0.05), (14, 0)])
def test_too_few_hours_or_episodes_are_said_to_be_too_little_history(days, per_day):
    with pytest.raises(TooLittleHistoryError, match="a day of alerts, and 30"):
        rules.find(SimulatedFleet(0, nodes=10, days=days, per_day=per_day).history())
