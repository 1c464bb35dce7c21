import contextlib
import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.harness.fleet_history import END, SimulatedFleet
from edgewatch.collector.causes import history
from edgewatch.collector.causes.history import DAY_S
from edgewatch.collector.storage import recent
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.topics import Origin

PUMP = Origin("plant", "pump")


@pytest.fixture(params=["sqlite", "postgres"])
def place(request, tmp_path):
    return tmp_path / "c.db" if request.param == "sqlite" else request.getfixturevalue("postgres").create()


@pytest.fixture
def store(place):
    with contextlib.closing(Store(place)) as store:
        yield store


def firing(number, time, **fields):
    usual = {"detector": "auto", "series": "flow", "value": 1, "score": 1, "severity": "warning"}
    return Alert(**{"id": f"e-{number}", "time": time, "state": "firing", "episode": number} | usual | fields)


def rows(found):
    texts = [
        [c.names[n] for n in c.codes] for c in (found.ended, found.detector, found.series, found.verdict)
    ]
    nodes = [found.nodes[n] for n in found.node]
    return list(zip(nodes, found.start, found.length_s.round(3), *texts, found.is_silence, strict=True))


def test_a_simulated_fleet_reads_back_from_a_store_as_it_was_made(store):
    fleet = SimulatedFleet(1, nodes=60)
    fleet.plant_rule(episodes=30)
    fleet.write(store)
    found = history.read(store, fleet.tags, END)
    assert len(found) > 500
    assert rows(found) == rows(fleet.history())
    assert found.tags == tuple(fleet.tags.values())


def test_an_episode_has_its_start_length_and_ending_though_its_alerts_arrive_out_of_order(store):
    first = firing(1, END - 100)
    store.add_alert(PUMP, replace(first.resolved(END - 40, ended="new-normal"), id="e-2"), END - 10)
    assert len(history.read(store, {}, END)) == 0
    store.add_alert(PUMP, first, END - 9)
    store.add_alert(PUMP, firing(3, END - 20), END - 8)
    assert rows(history.read(store, {}, END)) == [
        (PUMP, END - 100, 60, "new-normal", "auto", "flow", "", False),
        (PUMP, END - 20, math.inf, recent.OPEN, "auto", "flow", "", False),
    ]


def test_an_episode_that_was_closed_without_an_alert_is_lost(store):
    store.add_alert(PUMP, firing(1, END - 100), END - 100)
    with store.transaction() as database:
        database.execute("UPDATE episodes SET open = 0")
    found = history.read(store, {}, END)
    assert found.ended.equals(recent.LOST).tolist() == [True]
    assert np.isnan(found.length_s).all()


def test_of_the_collectors_own_alerts_only_silences_are_kept_and_no_node_can_pass_for_one(store):
    for detector, feature in ("node", "silent"), ("node", "disk"), ("hbmix", "silent"), ("incident", "site"):
        store.add_trouble(PUMP, firing(0, END - 50, detector=detector, series=str(PUMP), feature=feature))
    store.add_alert(PUMP, firing(1, END - 10, detector="node", feature="silent"), END - 10)
    assert rows(history.read(store, {}, END)) == [
        (PUMP, END - 50, math.inf, recent.OPEN, "node", "", "", True),
        (PUMP, END - 10, math.inf, recent.OPEN, "node", "flow", "", False),
    ]


def test_an_alert_from_a_clock_that_is_ahead_starts_when_it_arrived(store):
    store.add_alert(PUMP, firing(1, END + 1e6), END - 5)
    assert history.read(store, {}, END).start.tolist() == [END - 5]


def test_a_history_over_its_limit_is_complete_from_the_time_that_it_states(store, monkeypatch):
    fleet = SimulatedFleet(2, nodes=40)
    fleet.write(store)
    whole = fleet.history()
    monkeypatch.setattr(history, "MAX_EPISODES", 100)
    monkeypatch.setattr(recent, "_PIECE", 30)
    found = history.read(store, fleet.tags, END)
    assert 90 <= len(found) <= 100
    assert rows(found) == rows(whole.between(found.since, END))


def test_a_history_keeps_to_its_days_and_to_the_owned_sites(store, place):
    store.add_alert(PUMP, firing(1, END - 31 * DAY_S), END - 5)
    store.add_alert(PUMP, firing(2, END - 29 * DAY_S), END - 4)
    store.add_alert(Origin("other", "pump"), firing(1, END - 3), END - 3)
    with contextlib.closing(Store(place, ["plant"])) as owner:
        assert history.read(owner, {}, END).start.tolist() == [END - 29 * DAY_S]


def test_an_empty_store_gives_the_nodes_and_no_days(store):
    found = history.read(store, {PUMP: {"model": "A"}}, END)
    assert (len(found), found.days, found.nodes, found.tags) == (0, 0, (PUMP,), ({"model": "A"},))
