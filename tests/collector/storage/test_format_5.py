"""A database of format 5 must open whole, and a bookmark of format 4 must carry over into its ledger.

Never regenerate the fixtures. In that of format 5, the receiver rejected alert 1. It took 2, which ends that
episode, and 3, which is still open. It has yet to get 4.
"""

import contextlib
import shutil
from pathlib import Path

from benchmarks.harness.samples import an_alert
from edgewatch.collector.forward_settings import Forward
from edgewatch.collector.forwarding.backlog import Backlog
from edgewatch.collector.forwarding.route import Route
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.topics import Origin

NODE = Origin("plant", "n0")
ROUTE = Route(Forward(type="webhook", url="http://127.0.0.1"), lambda *_: "send")


def test_format_5_knows_what_was_forwarded(opened):
    with opened(5) as store:
        backlog = Backlog(store, "hook", ROUTE)
        assert [delivery.alert for delivery in backlog.peek(9)] == [an_alert(4)]
        assert [episode.first for episode in backlog.still_open()] == [an_alert(3)]
        with store.transaction() as database:
            assert database.execute("SELECT cause, alerts FROM undelivered").fetchall() == [("rejected", 1)]


def test_the_copy_of_its_ledger_knows_that_without_the_database(tmp_path):
    shutil.copy(Path(__file__).parents[2] / "fixtures" / "format-5" / "collector.db.forwarded", tmp_path)
    with contextlib.closing(Store(tmp_path / "collector.db")) as store:
        for number in range(1, 5):
            store.add_alert(NODE, an_alert(number), 0)
        assert [delivery.alert for delivery in Backlog(store, "hook", ROUTE).peek(9)] == [an_alert(4)]


def test_an_episode_that_format_4_forwarded_gets_its_end_and_no_second_start(opened):
    with opened(4) as store:
        ((arrival, _, start),) = store.after(0, 9)
        store.set_bookmark("hook", arrival)
        end = an_alert(id=f"{start.epoch}-{start.sequence + 1}", episode=start.episode, state="resolved")
        store.add_alert(NODE, end, 0)
        assert [delivery.alert for delivery in Backlog(store, "hook", ROUTE).peek(9)] == [end]
