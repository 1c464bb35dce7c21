"""A receiver gets each episode's start and then its end, whatever happens on the way."""

import contextlib
import random
import shutil
import time
from types import SimpleNamespace

import pytest

from benchmarks.harness.samples import an_alert
from edgewatch.collector.forward_settings import Forward
from edgewatch.collector.forwarding import backlog, losses, orphans
from edgewatch.collector.forwarding.route import Route
from edgewatch.collector.settings import CollectorSettings
from edgewatch.collector.storage import retention
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.backfill import Gaps
from edgewatch.transports.messages.sentences import reason
from edgewatch.transports.messages.status import Epoch, Status
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.storage.database import StorageError

NODE = Origin("plant", "pump-7")


def end(sequence, episode, **changes):
    return an_alert(sequence, episode=episode, state="resolved", severity="info", **changes)


class Run:
    """This is a collector's store with one receiver, on a clock that the test moves."""

    def __init__(self, place):
        self.place, self.now, self.store = place, 0.0, None
        self.restart()

    def restart(self, meanwhile=lambda: None):
        if self.store:
            self.store.close()
        meanwhile()
        self.store = Store(self.place)
        route = Route(Forward(type="webhook", url="http://127.0.0.1"), lambda *_: "send")
        self.backlog = backlog.Backlog(self.store, "hook", route)

    def forward(self, *alerts, origin=NODE, after_s=0):
        """Store the alerts, and return the state and episode of all that is sent within `after_s`."""
        for alert in alerts:
            self.store.add_alert(origin, alert, time.time())
        self.sent = []
        for pause_s in 3, after_s:
            self.now += pause_s
            while (deliveries := self.backlog.peek(7)) or self.backlog.has_more:
                self.backlog.done(deliveries)
                self.sent += deliveries
        return [(each.alert.state, each.alert.episode) for each in self.sent]

    def lost(self):
        with self.store.transaction() as database:
            return dict(database.execute("SELECT cause, alerts FROM undelivered").fetchall())


@pytest.fixture
def start(monkeypatch):
    with contextlib.ExitStack() as stack:

        def start(place):
            run = Run(place)
            stack.callback(lambda: run.store.close())
            for module in backlog, orphans, losses:
                monkeypatch.setattr(
                    module, "time", SimpleNamespace(monotonic=lambda: run.now, time=time.time)
                )
            return run

        yield start


@pytest.fixture
def run(start, database):
    return start(database)


@pytest.fixture
def on_disk(start, tmp_path):
    return start(tmp_path / "c.db")


def test_an_end_waits_for_its_start_across_a_restart_and_holds_up_no_other_episode(run):
    assert run.forward(end(2, 1), an_alert(3), end(4, 3)) == [("firing", 3), ("resolved", 3)]
    run.restart()
    assert run.forward(an_alert(1)) == [("firing", 1), ("resolved", 1)]
    assert (run.forward(after_s=1000), run.lost()) == ([], {})


def test_a_start_that_never_comes_gets_a_stand_in_and_is_counted(run):
    assert run.forward(end(2, 1), after_s=121) == [("firing", 1), ("resolved", 1)]
    assert reason(run.sent[0].alert) == "a.b had an alert, of which only the end has arrived."
    assert (run.forward(an_alert(1)), run.lost()) == ([], {"missing": 1})


def test_an_end_waits_briefly_for_an_update_and_none_follows_it(run):
    assert run.forward(an_alert(1), end(4, 1)) == [("firing", 1)]
    assert run.forward(an_alert(2, episode=1), after_s=5) == [("firing", 1), ("resolved", 1)]
    assert (run.forward(an_alert(3, episode=1)), run.lost()) == ([], {"missing": 1})


@pytest.mark.parametrize("seed", range(3))
def test_alerts_in_any_order_are_sent_once_and_in_each_episode_s_order(on_disk, seed):
    alerts = [
        each for n in range(1, 60, 3) for each in (an_alert(n), an_alert(n + 1, episode=n), end(n + 2, n))
    ]
    on_disk.forward(*random.Random(seed).sample(alerts, len(alerts)))
    assert sorted((each.alert for each in on_disk.sent), key=lambda alert: alert.episode) == alerts


def test_an_episode_keeps_its_identity_in_a_new_epoch_and_under_a_new_name(run):
    run.forward(an_alert(7))
    run.store.merge(NODE, renamed := Origin("plant", "pump-8"))
    assert run.forward(end(1, 7, id="new-1", began_in="0a1b2c"), origin=renamed) == [("resolved", 7)]
    assert (run.sent[0].origin, run.sent[0].episode.first) == (NODE, an_alert(7))
    assert run.store.open_alerts() == []


def test_the_collector_ends_an_episode_whose_journal_was_lost(run):
    run.forward(an_alert(1))
    run.store.reconcile(NODE, Status("online", run="r2", journal_epoch="new"))
    assert run.forward(after_s=11) == [("resolved", 1)]
    assert (run.sent[0].alert.ended, run.sent[0].alert.first_id) == ("lost", "0a1b2c-1")
    assert run.forward(end(2, 1), after_s=1000) == []


def test_a_retired_node_s_episodes_end_and_its_history_is_not_sent_if_it_returns(run):
    run.forward(an_alert(1))
    run.store.retire(NODE)
    run.restart()
    assert (run.forward(), run.sent[0].alert.ended) == ([("resolved", 1)], "retired")
    assert run.forward(an_alert(1), an_alert(2)) == [("firing", 2)]


@pytest.mark.parametrize("fate", ["damaged", "deleted", "restored"])
def test_a_replaced_database_sends_only_what_was_never_sent(on_disk, fate, tmp_path):
    path, history = on_disk.place, [an_alert(1), end(2, 1), an_alert(3), an_alert(4)]
    on_disk.restart(lambda: shutil.copy(path, tmp_path / "backup"))
    on_disk.forward(*history)
    trouble = on_disk.store.add_trouble(NODE, an_alert(episode=0, detector="node", feature="silent"))
    on_disk.forward()
    on_disk.store.add_alert(NODE, an_alert(5), time.time())
    fates = {"damaged": lambda: path.write_bytes(b"x" * 9000), "deleted": path.unlink}
    on_disk.restart(fates.get(fate, lambda: shutil.copy(tmp_path / "backup", path)))
    assert on_disk.forward(*history[:3], an_alert(5), end(6, 3)) == [("firing", 5), ("resolved", 3)]
    on_disk.forward(after_s=11)
    assert [(each.alert.first_id, each.alert.ended) for each in on_disk.sent] == [(trouble.id, "lost")]
    on_disk.store.add_trouble(NODE, an_alert(episode=0, detector="node", feature="silent"))
    assert [state for state, _ in on_disk.forward(end(7, 4), after_s=1000)] == ["firing", "resolved"]


@pytest.mark.parametrize("is_own", [False, True])
def test_a_start_that_was_on_its_way_gets_its_end_though_the_database_and_the_journal_are_lost(
    on_disk, is_own
):
    if is_own:
        first = on_disk.store.add_trouble(NODE, an_alert(episode=0, detector="node", feature="silent"))
    else:
        on_disk.store.add_alert(NODE, first := an_alert(1), time.time())
    assert [each.alert.id for each in on_disk.backlog.peek(7)] == [first.id]
    on_disk.restart(on_disk.place.unlink)
    on_disk.forward()
    sent = on_disk.sent
    on_disk.store.reconcile(NODE, Status("online", last_id="beef01-1"))
    on_disk.forward(after_s=11)
    told = [(each.alert.first_id, each.alert.state, each.alert.ended) for each in sent + on_disk.sent]
    assert told == [(first.id, "firing", None), (first.id, "resolved", "lost")]


def test_an_episode_whose_end_was_on_its_way_is_not_repeated_as_open(run):
    run.forward(an_alert(1), an_alert(2))
    run.store.add_alert(NODE, end(3, 1), time.time())
    assert len(run.backlog.peek(7)) == 1
    run.restart()
    assert [each.first.episode for each in run.backlog.still_open()] == [2]
    assert run.forward() == [("resolved", 1)]


def test_a_damaged_copy_of_the_ledger_is_made_again(on_disk):
    on_disk.forward(an_alert(1))
    on_disk.restart(lambda: on_disk.place.with_suffix(".db.forwarded").write_bytes(b"x" * 9000))
    on_disk.restart(on_disk.place.unlink)
    assert on_disk.forward(an_alert(1), end(2, 1)) == [("resolved", 1)]


def test_a_claim_ends_with_the_file_that_it_was_made_on(on_disk):
    with on_disk.store.claim() as owner:
        on_disk.place.unlink()
        with pytest.raises(StorageError, match="replaced"):
            owner.set_bookmark("hook", 500)
    assert on_disk.store.bookmark("hook") == 0


def test_alerts_that_retention_overtakes_are_counted_and_announced(run):
    run.forward(an_alert(1))
    for alert in end(2, 1), an_alert(3), end(4, 3):
        run.store.add_alert(NODE, alert, 0)
    retention.sweep(run.store, CollectorSettings(), time.time())
    announcer = losses.Losses(run.store, {"hook": "hook"}, lambda *_: None)
    announcer.step()
    run.forward(after_s=11)
    announcement, ending = (each.alert for each in run.sent)
    assert reason(announcement) == "Some alerts of plant could not be forwarded, 3 so far."
    assert (ending.first_id, ending.ended, run.lost()) == ("0a1b2c-1", "lost", {"expired": 3})
    run.now += 3600
    announcer.step()
    assert run.forward() == [("resolved", announcement.episode)]


def test_an_end_does_not_wait_for_a_start_that_its_node_has_lost(run):
    assert run.forward(end(2, 1)) == []
    run.store.give_up(NODE, Gaps("gone", end(2, 1).epoch, ((1, 1),)))
    assert run.forward() == [("firing", 1), ("resolved", 1)]


def test_an_episode_of_an_earlier_epoch_outlasts_a_status_that_lagged(run):
    assert run.forward(an_alert(1, id="aa-1")) == [("firing", 1)]
    epochs = Epoch("aa", 1, 1), Epoch("bb", 2, 3)
    for listed in (), (1,):
        run.store.reconcile(NODE, Status("online", "bb-3", listed, epochs=epochs))
    assert run.forward(after_s=1000) == []
