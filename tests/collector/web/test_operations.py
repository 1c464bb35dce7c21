import contextlib
import csv
import io
import itertools
import time
from datetime import timedelta

import pytest

from benchmarks.harness.samples import add_vitals, an_alert
from edgewatch.collector.ingest import commands, telemetry
from edgewatch.collector.nodes.fleet import Fleet
from edgewatch.collector.settings import CollectorSettings
from edgewatch.collector.storage import retention, schema, search
from edgewatch.collector.storage import store as storage
from edgewatch.collector.storage.vitals import KEPT
from edgewatch.collector.web import export
from edgewatch.collector.web.operations import Operations
from edgewatch.transports.messages.alert import encode
from edgewatch.transports.messages.status import Epoch, Status
from edgewatch.transports.messages.telemetry import Context, Vitals
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.storage.database import open_database

NODE, FIRST = Origin("s", "n"), ("s", "n", "0a1b2c-1")
EPISODE = an_alert(1), an_alert(2, episode=1, severity="critical"), an_alert(3, episode=1, state="resolved")


@pytest.fixture
def store(database):
    with contextlib.closing(storage.Store(database)) as store:
        yield store


@pytest.fixture
def fleet(store):
    return Fleet(store, lambda *_: None)


@pytest.fixture
def operations(store, fleet):
    return Operations(store, fleet)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_an_episode_is_open_whatever_the_order_of_arrival(store, order):
    for count, k in enumerate(order, 1):
        store.add_alert(NODE, EPISODE[k], count)
        latest = max(order[:count])
        assert store.open_alerts() == ([] if latest == 2 else [(NODE, EPISODE[latest], 1)])
    assert store.after(1, 5) == [(2, NODE, EPISODE[order[1]]), (3, NODE, EPISODE[order[2]])]


def test_a_status_closes_an_episode_whose_end_was_lost_and_a_later_one_can_reopen_it(store):
    store.add_alert(NODE, EPISODE[0], 1)
    for last_id, listed, is_open in (
        ("0a1b2c-1", (), 1),
        ("0a1b2c-2", (), 0),
        ("0a1b2c-2", (1,), 1),
        ("b-1", (), 0),
    ):
        store.reconcile(NODE, Status("online", last_id, listed))
        assert len(store.open_alerts()) == is_open


def test_a_database_of_format_1_keeps_its_open_episodes(tmp_path):
    old = open_database(tmp_path / "old.db", schema.APPLICATION_ID, schema.MIGRATIONS[:1])
    with contextlib.closing(old), old:
        for alert in *EPISODE, an_alert(4):
            insert = "INSERT INTO alerts VALUES (NULL, 7, 's', 'n', ?, 0, ?, '', '', '', ?)"
            old.execute(insert, (alert.id, alert.state, encode(alert)))
    with contextlib.closing(storage.Store(tmp_path / "old.db")) as store:
        assert store.open_alerts() == [(NODE, an_alert(4), 7)]


@pytest.mark.parametrize("few", [0, 100])
def test_every_index_gives_the_same_answer(store, operations, monkeypatch, few):
    monkeypatch.setattr(search, "_FEW", few)
    for k in range(1, 13):
        store.add_alert(NODE, an_alert(k, time=-k, series=f"x{k % 2}", detector=f"d{k % 3}"), 0)
    for query, expected in (
        ({"series": "x0", "detector": "d0", "site": ""}, [12, 6]),
        ({"since": "-5", "until": "-1", "cursor": "5", "limit": "2"}, [4, 3]),
    ):
        assert [alert["episode"] for alert in operations.alerts(query)["alerts"]] == expected


def test_the_fleet_comes_worst_first(operations, fleet):
    statuses = (
        Status("online"),
        Status("online", warming_up=1),
        Status("online", None, (1,)),
        Status("offline"),
    )
    for name, status in zip("abcd", statuses, strict=True):
        fleet.enrol(Origin("s", name)).update(status, 0)
    expected = [("d", "silent"), ("c", "alerting"), ("b", "warming"), ("a", "fine")]
    assert [(node["node"], node["condition"]) for node in operations.fleet()] == expected


def test_context_acknowledgement_and_verdict_belong_to_the_whole_episode(store, operations):
    telemetry.add_context(store, NODE, Context("0a1b2c-1", 5, (0,), (9,), (), (0,)), 0)
    for alert in EPISODE:
        store.add_alert(NODE, alert, 0)
    operations.acknowledge(*FIRST)
    operations.judge(*FIRST, "spurious")
    last = operations.alert("s", "n", "0a1b2c-3")
    assert (last["acknowledged"], last["verdict"], last["context"]["values"]) == (True, "spurious", [9])


def test_a_verdict_is_accepted_only_once_the_node_says_so_and_can_be_undone(store, operations):
    store.add_alert(NODE, an_alert(), 0)
    sender = commands.CommandSender(store)

    def verdicts():
        alert = operations.alert(*FIRST)
        return alert["verdict"], alert["accepted_verdict"]

    for said, refusal, waiting, answered in (
        ("spurious", "raise the limit", ("spurious", None), ("spurious", None)),
        ("real", None, ("real", None), ("real", "real")),
        ("spurious", "raise the limit", ("spurious", "real"), ("spurious", "real")),
        ("undo", None, (None, "real"), (None, None)),
        ("real", None, ("real", None), ("real", "real")),
    ):
        operations.judge(*FIRST, said)
        assert verdicts() == waiting
        ((_, command),) = sender.due(0)
        assert command.verdict == said
        sender.on_status(NODE, Status("online", answered=command.ticket, refusal=refusal), False)
        assert verdicts() == answered
    with store.transaction() as database:
        database.execute("DELETE FROM orders WHERE 1 = 1")
    assert verdicts() == ("real", "real")


def test_the_api_and_the_csv_say_why_an_episode_ended(store, operations):
    store.add_alert(NODE, an_alert().resolved(0, ended="gone"), 0)
    (row,) = csv.DictReader(io.StringIO("".join(export.as_csv(operations, {}))))
    assert row["ended"] == operations.alert(*FIRST)["ended"] == "gone"


def test_the_collectors_own_alerts_take_no_commands(store, operations):
    own = store.add_trouble(NODE, an_alert(episode=0, detector="node", feature="silent"))
    operations.acknowledge(*NODE, own.id)
    for act, value in (operations.judge, "real"), (operations.silence, 60):
        with pytest.raises(ValueError, match="only be acknowledged"):
            act(*NODE, own.id, value)


def test_a_late_silence_is_sent_with_the_time_left_or_not_at_all(store, operations):
    store.add_alert(NODE, an_alert(), 0)
    operations.silence(*FIRST, 60)
    operations.silence(*FIRST, 3600)
    with store.transaction() as database:
        database.execute("UPDATE orders SET received = received - 600")
    sender = commands.CommandSender(store)
    ((_, command),) = *sender.due(0), *sender.due(0), *sender.due(0)
    assert 2900 < command.seconds <= 3000
    assert [each["state"] for each in operations.alert(*FIRST)["orders"]] == ["refused", "pending"]


def test_vitals_are_bounded_and_thinning_keeps_the_extremes(store, operations, monkeypatch):
    monkeypatch.setitem(KEPT, "vitals", 1200)
    for k in range(1300):
        add_vitals(store, NODE, Vitals(k, {"x": (k - 1, k, k + 1)}), 0)
    chart = operations.vitals(*NODE, 0)["x"]
    assert len(chart["times"]) == 600
    assert [chart[key][0] for key in ("times", "low", "mean", "high")] == [101, 99, 100.5, 102]
    assert operations.vitals(*NODE, 1298)["x"]["mean"] == [1298, 1299]


def test_retention_goes_by_receive_time_spares_what_is_open_and_leaves_no_gaps(store, operations):
    settings = CollectorSettings(retention=timedelta(hours=100), vitals_retention=timedelta(hours=10))
    now = time.time()
    for alert in *EPISODE, an_alert(4):
        store.add_alert(NODE, alert, now - 101 * 3600)
    store.add_alert(NODE, an_alert(5, time=0, state="resolved"), now - 99 * 3600)
    for age in 11, 9:
        add_vitals(store, NODE, Vitals(age, {"x": (1, 2, 3)}), now - age * 3600)
    assert [retention.sweep(store, settings, now) for _ in range(2)] == [4, 0]
    assert [alert["episode"] for alert in operations.alerts({})["alerts"]] == [5, 4]
    assert operations.vitals(*NODE, 0)["x"]["times"] == [9]
    store.expect(NODE, [Epoch("0a1b2c", 1, 5)])
    assert store.gaps(NODE) == []


def test_csv_runs_over_pages_and_text_never_becomes_a_formula(store, operations, monkeypatch):
    monkeypatch.setattr(export, "_PAGE", 2)
    names = ["=1+1", " @x", "-x", "\tx", 'a,"b"\nc']
    for k, name in enumerate(reversed(names), 1):
        store.add_alert(NODE, an_alert(k, series=name, value=-2), 0)
    rows = list(csv.DictReader(io.StringIO("".join(export.as_csv(operations, {})))))
    assert [row["series"] for row in rows] == ["'=1+1", "' @x", "'-x", "'\tx", 'a,"b"\nc']
    assert (rows[0]["value"], rows[0]["reason"][:2]) == ("-2.0", "'=")
    assert "".join(export.as_csv(operations, {"limit": "3"})).count("\r\n") == 4
