import contextlib
import shutil
import signal
from pathlib import Path

import pytest

from benchmarks.harness.network import free_port, get_json
from benchmarks.harness.samples import an_alert
from benchmarks.harness.waiting import wait_for
from edgewatch.collector.nodes.node import Node
from edgewatch.collector.service import collecting
from edgewatch.collector.settings import CollectorSettings
from edgewatch.collector.storage.store import Store
from edgewatch.transports.common.token_bucket import TokenBucket
from edgewatch.transports.messages.alert import decode
from edgewatch.transports.messages.status import Status
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.mqtt.publisher import Publisher
from edgewatch.transports.mqtt.settings import MqttSettings
from edgewatch.transports.storage.journal import Journal

NODE = Origin("s", "n")


@contextlib.contextmanager
def collector(broker, database):
    stored, mqtt = [], MqttSettings(url=broker.url)
    with collecting(
        CollectorSettings(listen="127.0.0.1:0"), database, mqtt, lambda _, a: stored.append(a)
    ) as leadership:
        wait_for(leadership.subscribed.is_set)
        yield leadership.receiver, stored


def publishing(broker, journal):
    (publisher := Publisher(MqttSettings(url=broker.url), NODE, journal)).start()
    return contextlib.closing(publisher)


def test_a_new_collector_fetches_the_past_and_reports_what_is_gone(broker, listen, database, tmp_path):
    journal, listener = Journal(tmp_path / "j.db"), listen(broker.start())
    journal.append(alerts := list(map(an_alert, range(4, 1204))))
    journal.mark_sent(alerts)
    journal._disk.epochs[-1] = journal.epochs[-1]._replace(first=1)  # As if 1 to 3 had been dropped.
    with publishing(broker, journal), collector(broker, database) as (_, stored):
        wait_for(lambda: len(stored) == 1201)
    assert [a for a in stored if a.detector == "limit"] == alerts
    assert [(a.feature, a.value) for a in stored if a.detector == "node"] == [("lost", 3)]
    assert listener.alerts() == []


def test_alerts_that_are_shed_come_back(broker, database, tmp_path):
    (journal := Journal(tmp_path / "j.db")).append(map(an_alert, range(1, 61)))
    with collector(broker.start(), database) as (receiver, stored):
        receiver.fleet.enrol(NODE).rate_limit = TokenBucket(per_second=30, burst=20)
        with publishing(broker, journal):
            wait_for(lambda: len(stored) == 60)
        assert receiver.shed


def test_a_silent_node_alerts_after_a_restart_and_resolves_on_its_return(broker, listen, database):
    client, beat = listen(broker.start()).client, Status("online", heartbeat_s=1).encode()
    with collector(broker, database) as (receiver, _):
        client.publish("edgewatch/s/n/status", beat, 1)
        wait_for(receiver.fleet.describe)
    with collector(broker, database) as (_, stored):
        wait_for(lambda: stored)
        client.publish("edgewatch/s/n/status", beat, 1)
        wait_for(lambda: len(stored) == 2)
    assert [(a.state, a.feature, a.episode) for a in stored] == [
        (s, "silent", 1) for s in ("firing", "resolved")
    ]


def test_silence_counts_from_the_end_of_the_collectors_own_outage():
    node = Node(heard_at=0)
    assert (list(node.findings(1051, 0)), node.findings(9000, 8000)) == (["silent"], {})
    node.update(Status("offline"), 10)
    assert (node.findings(129, 0), list(node.findings(131, 0))) == ({}, ["silent"])


@pytest.mark.parametrize(("runs", "found"), [("aabbcc", []), ("abab", ["twin"])])
def test_runs_that_take_turns_are_twins_and_restarts_are_not(runs, found):
    node = Node(heard_at=0)
    for beat, run in enumerate(runs):
        node.update(Status("online", run=run, beat=beat), beat)
    assert list(node.findings(9, 0)) == found


def test_a_reload_swaps_a_good_config_and_survives_a_bad_one(broker, launch, tmp_path):
    config = f'[mqtt]\nurl = "{broker.start().url}"\n[collector]\nlisten = "127.0.0.1:%s"'
    process, port = launch("collector", config % 0), free_port()
    process.wait_for_log("subscribed")
    for text, log, times in (port, "reloaded", 1), ("x", "runs on", 1), (broker.port, "collecting", 3):
        (tmp_path / "collector.toml").write_text(config % text)
        process.popen.send_signal(signal.SIGHUP)
        process.wait_for_log(log, times)
    assert get_json(f"http://127.0.0.1:{port}/api/nodes") == {"nodes": []}


def test_files_and_payloads_of_format_1_open_whole(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "fixtures" / "format-1", tmp_path / "old")
    alerts = [an_alert(1), an_alert(3, expected=5.0, unit="V", feature="slope", segment=2, related=("c",))]
    assert [decode((folder / f"alert.{end}").read_bytes()) for end in ("msgpack", "json")] == [alerts[1]] * 2
    journal, store = Journal(folder / "journal.db"), Store(folder / "collector.db")
    assert (list(journal.since(0)), journal.unsent(9), journal.last_id) == (alerts, alerts[1:], "0a1b2c-3")
    assert [alert for _, _, alert in store.alerts({"detector": "limit"}, 9)] == alerts[::-1]
    assert (store.gaps(NODE)[0].ranges, store.troubles()) == (((2, 2),), [(NODE, "silent", 1)])
    assert Node.from_facts(store.nodes()[NODE]).status == Status("offline", "0a1b2c-3")
