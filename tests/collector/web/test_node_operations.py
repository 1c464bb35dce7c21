"""What the pages show of a node, and do to it: episodes, history, silences and retirement."""

import contextlib
import csv
import io
import time

import pytest

from benchmarks.harness.samples import add_vitals, an_alert
from edgewatch.collector.ingest.commands import CommandSender
from edgewatch.collector.nodes.fleet import Fleet
from edgewatch.collector.nodes.view import FleetView
from edgewatch.collector.storage.store import Store
from edgewatch.collector.web import export
from edgewatch.collector.web.operations import Operations, UnknownError
from edgewatch.collector.web.spans import Span
from edgewatch.transports.messages.status import Status
from edgewatch.transports.messages.telemetry import About, Vitals
from edgewatch.transports.messages.topics import Origin

NODE = Origin("s", "n")


@pytest.fixture
def store(database):
    with contextlib.closing(Store(database)) as store:
        yield store


@pytest.fixture
def fleet(store):
    fleet = Fleet(store, lambda *_: None)
    fleet.enrol(NODE)
    fleet.save()
    return fleet


@pytest.fixture
def operations(store, fleet):
    view = FleetView(store)
    view.own = fleet
    return Operations(store, view)


def all_pages(operations, **query):
    found, cursor = [], ""
    while cursor is not None:
        page = operations.episodes({**query, "cursor": cursor})
        found, cursor = found + page["episodes"], page["next"]
    return found


def test_an_episode_is_one_row_on_any_page_with_its_fault_and_why_it_ended(store, operations):
    for alert in (
        an_alert(1, time=100, detector="first"),
        an_alert(2),
        an_alert(3, episode=2, severity="critical"),
        an_alert(4),
        an_alert(5, episode=1, state="resolved", severity="info", ended="gone", time=160),
    ):
        store.add_alert(NODE, alert, time.time())
    for limit in "1", "2", "50":
        assert [row["id"][-1] for row in all_pages(operations, limit=limit)] == ["1", "4", "3"]
    ended = all_pages(operations)[0]
    assert (ended["began"], ended["end"]["time"], ended["end"]["ended"]) == (100, 160, "gone")
    assert "reads 9" in ended["reason"]
    assert [row["episode"] for row in all_pages(operations, state="firing")] == [4, 2]
    assert [row["episode"] for row in all_pages(operations, severity="critical")] == [2]
    assert [row["episode"] for row in all_pages(operations, detector="first")] == [1]
    assert [row["episode"] for row in operations.open_episodes(*NODE, 9)] == [4, 2]
    assert list(operations.last_faults(time.time() - 60)) == [NODE]


def test_history_is_exported_for_its_span_with_names_that_no_spreadsheet_runs(store, operations):
    for second in 10, 20, 30:
        vitals = Vitals(second, {"=cmd()": (-1, second, 99)}, {"=cmd()": About("+V", "level")})
        add_vitals(store, NODE, vitals, time.time())
    text = "".join(export.history_as_csv(operations, *NODE, operations.series(*NODE), Span(15, 25)))
    assert list(csv.reader(io.StringIO(text))) == [
        ["time", "series", "unit", "low", "mean", "high"],
        ["1970-01-01T00:00:20.000+00:00", "'=cmd()", "'+V", "-1", "20", "99"],
    ]


def test_sensors_are_listed_before_the_host_and_by_their_numbers(store, operations):
    names = ["motes.2.t", "motes.10.t", "host.cpu.percent"]
    add_vitals(store, NODE, Vitals(10, dict.fromkeys(names, (1, 2, 3))), time.time())
    assert [each["name"] for each in operations.series(*NODE)] == names


def test_a_span_is_read_moved_and_zoomed():
    assert Span.parse({}, 9000) == (5400, 9000, "1h")
    assert Span.parse({"span": "10m", "until": "1000"}, 9000) == (400, 1000, None)
    assert Span(400, 1000).shifted(-0.5).query == {"since": "100", "until": "700"}
    assert Span(400, 1000).scaled(0.5, 9000)[:2] == (550, 850)
    assert Span(800, 1000).scaled(4, 1000)[:2] == (200, 1000)


@pytest.mark.parametrize("query", [{"span": "0h"}, {"since": "nan"}, {"since": "9001"}, {"until": "1e99"}])
def test_a_bad_span_is_refused(query):
    with pytest.raises(ValueError, match="must be"):
        Span.parse(query, 9000)


def answer_command(store):
    sender = CommandSender(store)
    ((_, command),) = sender.due(0)
    sender.on_status(NODE, Status("online", answered=command.ticket), False)
    return command


def silences(operations):
    return [(each["series"], each["state"]) for each in operations.node(*NODE)["silences"]]


def test_the_silences_of_a_node_that_reports_none_follow_from_its_answers(store, operations):
    store.add_alert(NODE, an_alert(series="a.*"), time.time())
    operations.silence(*NODE, "0a1b2c-1", 600)
    assert silences(operations) == [(["a.[*]"], "starting")]
    answer_command(store)
    assert silences(operations) == [(["a.[*]"], "running")]
    for _ in range(2):
        operations.end_silence(*NODE, operations.node(*NODE)["silences"][0]["id"])
    assert silences(operations) == [(["a.[*]"], "ending")]
    assert answer_command(store).ends == ("a.[*]",)
    assert silences(operations) == []
    assert not list(CommandSender(store).due(0))
    with pytest.raises(UnknownError):
        operations.end_silence(*NODE, "0")


def test_a_status_has_the_last_word_on_silences(store, fleet, operations):
    store.add_alert(NODE, an_alert(), time.time())
    operations.silence(*NODE, "0a1b2c-1", 600)
    answer_command(store)
    reported = {"series": ["*"], "until": round(time.time()) + 600}, {"series": ["over"], "until": 5}
    fleet.enrol(NODE).update(Status("online", silences=reported), 0)
    assert silences(operations) == [(["*"], "running")]
    operations.end_silence(*NODE, operations.fleet()[0]["silences"][0]["id"])
    assert answer_command(store).ends == ("*",)


def test_a_retired_node_is_gone_at_once_and_is_not_saved_again(store, fleet, operations):
    fleet.enrol(NODE).missing = 3
    operations.retire(*NODE)
    assert (operations.fleet(), operations.node(*NODE)) == ([], None)
    fleet.save()
    fleet.review(time.monotonic() + 1e6, 0)
    assert (fleet.nodes, store.nodes(), store.alerts({}, 1)) == ({}, {}, [])


@pytest.mark.parametrize(("into", "error"), [("s/n", ValueError), ("n", ValueError), ("s/x", UnknownError)])
def test_a_bad_heir_retires_nothing(operations, into, error):
    with pytest.raises(error):
        operations.retire(*NODE, into)
    assert operations.node(*NODE)
