"""A renamed node is merged into its new name, and a clone is not."""

import contextlib

import pytest

from benchmarks.harness.samples import an_alert
from benchmarks.harness.waiting import wait_for
from edgewatch.collector.ingest import renames
from edgewatch.collector.ingest.renames import WAIT_S, Renames
from edgewatch.collector.nodes.node import Node
from edgewatch.collector.service import collecting
from edgewatch.collector.settings import CollectorSettings
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.status import Epoch, Status
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.mqtt.publisher import Publisher
from edgewatch.transports.mqtt.settings import MqttSettings
from edgewatch.transports.storage.journal import Journal

OLD, NEW = Origin("s", "old"), Origin("s", "new")


def node(state="online", last=5, **more):
    return Node(Status(state, epochs=(Epoch("e", 1, last),) * bool(last), journal_epoch="e"), **more)


def meet(old, new):
    """Let the new name appear at time 0."""
    judge = Renames(nodes := {OLD: old})
    nodes[NEW] = new
    judge.on_status(NEW, 0)
    return judge, nodes


@pytest.mark.parametrize("last", [0, 5])
def test_a_name_that_stays_away_is_merged_after_the_wait(last):
    judge, _ = meet(node("offline", last), node(last=last))
    assert (judge.due(WAIT_S - 1), judge.is_undecided(NEW, WAIT_S - 1)) == ([], True)
    assert judge.due(WAIT_S) == [(OLD, NEW)]


def test_a_name_that_vanished_without_a_will_is_merged_once_it_is_silent():
    judge, nodes = meet(node(), node())
    assert (judge.due(WAIT_S), judge.is_undecided(NEW, WAIT_S)) == ([], False)
    nodes[OLD].troubles["silent"] = 1
    assert judge.due(WAIT_S) == [(OLD, NEW)]


def test_an_original_that_boots_after_its_clone_is_not_merged_even_if_it_leaves_again():
    judge, nodes = meet(node("offline"), node())
    nodes[OLD].heard_at = WAIT_S / 2
    assert judge.due(10 * WAIT_S) == []


def test_an_image_with_two_copies_is_merged_into_neither():
    judge, nodes = meet(node("offline"), node())
    nodes[third := Origin("s", "third")] = node()
    judge.on_status(third, 1)
    assert judge.due(10 * WAIT_S) == []


@pytest.mark.parametrize("new", [node(last=4), node(heard=1e8)], ids=["an older copy", "years later"])
def test_a_journal_that_does_not_continue_the_old_one_is_not_merged(new):
    assert meet(node("offline"), new)[0].due(10 * WAIT_S) == []


@pytest.mark.parametrize("is_clone", [False, True])
def test_a_rename_stores_each_alert_once_and_a_clone_keeps_its_own(broker, tmp_path, monkeypatch, is_clone):
    monkeypatch.setattr(renames, "WAIT_S", 2.0)
    mqtt, path, announced = MqttSettings(url=broker.start().url), tmp_path / "c.db", []
    journal = Journal(tmp_path / "j.db")
    journal.append(map(an_alert, (1, 2)))
    with contextlib.ExitStack() as stack:

        def start(origin):
            (publisher := Publisher(mqtt, origin, journal)).start()
            return stack.enter_context(contextlib.closing(publisher))

        settings = CollectorSettings(listen="127.0.0.1:0")
        leadership = stack.enter_context(collecting(settings, path, mqtt, lambda _, a: announced.append(a)))
        store = stack.enter_context(contextlib.closing(Store(path)))
        wait_for(leadership.subscribed.is_set)
        original = start(OLD)
        wait_for(lambda: len(announced) == 2 and not journal.backlog and OLD in store.nodes())
        if not is_clone:
            original.close()
        journal.append([an_alert(3)])
        start(NEW)
        expected = [NEW] * 3 + [OLD] * 3 * is_clone
        wait_for(lambda: sorted(origin for _, origin, _ in store.after(0, 99)) == expected)
        wait_for(lambda: len(announced) == len(expected))


@pytest.mark.parametrize(("old_epochs", "due"), [((), [(OLD, NEW)]), ((Epoch("x", 6, 6),), [])])
def test_a_new_epoch_is_no_bar_to_a_rename_unless_the_old_name_has_gone_its_own_way(old_epochs, due):
    shared = Epoch("e", 1, 5)
    old = Node(Status("offline", epochs=(shared, *old_epochs), journal_epoch="e"))
    new = Node(Status("online", epochs=(shared, Epoch("y", 6, 9)), journal_epoch="e"))
    assert meet(old, new)[0].due(10 * WAIT_S) == due
