import numpy as np
import pytest

from benchmarks.harness.fleet_history import END, KINDS, SimulatedFleet
from edgewatch.collector.causes import rises
from edgewatch.collector.causes.finding import TooLittleHistoryError
from edgewatch.collector.causes.history import DAY_S, HOUR_S, from_episodes
from edgewatch.collector.nodes.node import Node

ONSET = END - 15 * HOUR_S


@pytest.fixture
def fleet():
    return SimulatedFleet(1, nodes=400, days=8)


def having(fleet, name, value):
    return [origin for origin in fleet.nodes if fleet.tags[origin][name] == value]


def shown(fleet, known=None):
    found = rises.find(fleet.history(), known)
    return [rise.group.key for rise in found if rise.probability >= rises.SHOWN_FROM]


def test_a_rise_is_named_with_its_onset_and_its_evidence(fleet):
    members = fleet.plant_rise("firmware", "1.4", ONSET, factor=8)
    (rise,) = rises.find(fleet.history())
    assert (rise.group.key, rise.size, rise.is_over) == ("firmware=1.4", 20, False)
    assert rise.probability > 0.99
    assert abs(rise.since - ONSET) < 2 * HOUR_S
    assert set(rise.nodes) <= set(members)
    assert rise.finding().sentence.startswith("Nodes with firmware 1.4, since ")


def test_two_causes_are_both_named(fleet):
    fleet.plant_rise("firmware", "1.4", ONSET, factor=8)
    fleet.plant_rise("firmware", "1.9", ONSET - DAY_S)
    assert sorted(shown(fleet)) == ["firmware=1.4", "firmware=1.9"]


@pytest.mark.parametrize("cause", [("firmware", "1.4"), ("batch", "x")])
def test_of_a_tag_within_another_the_one_that_fits_is_named(fleet, cause):
    for tags in fleet.tags.values():
        tags["batch"] = "x" if tags["firmware"] in ("1.3", "1.4", "1.5", "1.6") else "y"
    fleet.plant_rise(*cause, ONSET, factor=6)
    assert shown(fleet) == ["=".join(cause)]


def test_two_tags_of_the_same_nodes_are_one_rise(fleet):
    for tags in fleet.tags.values():
        tags["kernel"] = tags["firmware"]
    fleet.plant_rise("firmware", "1.4", ONSET, factor=8)
    (rise,) = rises.find(fleet.history())
    assert rise.probability > 0.99
    assert {"firmware=1.4", "kernel=1.4"} <= rise.alike


def test_a_rise_of_the_whole_fleet_is_no_groups(fleet):
    for n, tags in enumerate(fleet.tags.values()):
        tags |= {"os": "linux", "serial": str(n), "arch": "arm" if n % 50 else "x86"}
    fleet.plant_rise("os", "linux", ONSET)
    assert shown(fleet) == []


def test_a_group_that_was_always_noisy_or_is_new_has_not_risen(fleet):
    fleet.plant_rise("firmware", "1.4", fleet.since, factor=10)
    new = set(fleet.plant_rise("firmware", "1.5", fleet.since, factor=5))
    fleet.episodes = [e for e in fleet.episodes if e.origin not in new or e.start > END - 1.5 * DAY_S]
    assert shown(fleet) == []


def test_nodes_that_never_alerted_before_are_evidence_if_they_are_known_to_be_old(fleet):
    members = set(fleet.plant_rise("firmware", "1.4", ONSET))
    fleet.episodes = [e for e in fleet.episodes if e.origin not in members or e.start > ONSET]
    assert shown(fleet, dict.fromkeys(members, Node(joined=ONSET))) == []
    assert shown(fleet, dict.fromkeys(members, Node(joined=fleet.since))) == ["firmware=1.4"]


def test_noisy_nodes_bursts_and_an_outage_are_no_cause(fleet):
    noisy, *bursting = having(fleet, "firmware", "1.4")[:3]
    for k in range(300):
        fleet.add(noisy, ONSET + 170 * k, 10, KINDS[0])
        for origin in bursting:
            fleet.add(origin, END - HOUR_S + k, 1, KINDS[0])
    fleet.plant_event(fleet.nodes[:100], END - HOUR_S)
    assert shown(fleet) == []


def test_a_groups_nightly_job_is_no_cause(fleet):
    for night in np.arange(END - 1.2 * HOUR_S, fleet.since, -DAY_S):
        fleet.plant_event(having(fleet, "model", "A"), night, 0.5, HOUR_S)
    assert shown(fleet) == []


def test_nodes_that_were_rolled_back_do_not_accuse_their_new_firmware(fleet):
    members = fleet.plant_rise("firmware", "1.4", ONSET, factor=8)
    assert shown(fleet, {origin: Node(retagged={"firmware": ONSET}) for origin in members}) == [
        "firmware=1.4"
    ]
    assert "firmware=1.4" not in shown(
        fleet, {origin: Node(retagged={"firmware": END}) for origin in members}
    )


def test_a_rise_is_over_after_a_usual_day(fleet):
    usual = len(fleet.episodes)
    fleet.plant_rise("model", "A", END - 2.2 * DAY_S, factor=10)
    fleet.episodes[usual:] = [e for e in fleet.episodes[usual:] if e.start < END - 1.1 * DAY_S]
    (rise,) = rises.find(fleet.history())
    assert (rise.group.key, rise.is_over) == ("model=A", True)


def test_too_little_history_and_a_lack_of_tags_are_explained(fleet):
    with pytest.raises(TooLittleHistoryError, match="more than a day"):
        rises.find(fleet.history(fleet.since + DAY_S))
    with pytest.raises(TooLittleHistoryError, match="Give nodes tags"):
        rises.find(from_episodes([], {origin: {} for origin in fleet.nodes[:9]}, fleet.since, END))
    assert rises.find(from_episodes([], fleet.tags, fleet.since, END)) == []
