"""An agent of an earlier release can give two alerts one id. The store keeps both."""

import contextlib
from dataclasses import replace

import pytest

from benchmarks.harness.samples import an_alert
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.topics import Origin

NODE = Origin("s", "n")


@pytest.fixture
def store(database):
    with contextlib.closing(Store(database)) as opened:
        yield opened


def end(sequence, episode, time):
    return an_alert(sequence, episode=episode, state="resolved", time=time)


def test_another_alert_under_a_known_id_is_kept_once_and_its_episode_ends(store):
    before = [an_alert(1, time=1), end(2, 1, time=2), an_alert(3, time=3)]
    after = [an_alert(1, time=11), end(2, 1, time=12), an_alert(3, time=13), end(4, 3, time=14)]
    assert [bool(store.add_alert(NODE, alert, 0)) for alert in (before + after) * 2] == [True] * 7 + [
        False
    ] * 7
    assert [(alert.id, alert.first_id, alert.time) for _, _, alert in store.after(3, 9)] == [
        ("0a1b2cr1-1", "0a1b2cr1-1", 11),
        ("0a1b2cr1-2", "0a1b2cr1-1", 12),
        ("0a1b2cr1-3", "0a1b2cr1-3", 13),
        ("0a1b2c-4", "0a1b2cr1-3", 14),
    ]
    assert store.gaps(NODE) == []


def test_a_copy_with_fields_that_an_earlier_collector_dropped_is_no_other_alert(store):
    store.add_alert(NODE, stored := end(2, 1, time=2), 0)
    assert not store.add_alert(NODE, replace(stored, ended="recovered", began_in="ffffff"), 0)
