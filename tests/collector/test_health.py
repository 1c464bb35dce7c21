"""The collector names the real cause of its own outage, against a real broker, database and disk."""

import json
import resource
import signal
import time
import urllib.error
import urllib.request
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest

from benchmarks.harness.network import free_port, is_listening
from benchmarks.harness.processes import EDGEWATCH
from benchmarks.harness.samples import an_alert
from benchmarks.harness.waiting import wait_for
from benchmarks.harness.webhook import WebhookServer
from edgewatch.transports.messages.alert import encode
from edgewatch.transports.messages.status import Status


class Collector:
    def __init__(self, spawn, folder, broker, more):
        self.port = free_port()
        (path := folder / f"{self.port}.toml").write_text(
            f'[mqtt]\nurl = "{broker.url}"\n[collector]\nlisten = "127.0.0.1:{self.port}"\n{more}'
        )
        self.process = spawn(*EDGEWATCH, "collector", "-c", path)
        wait_for(lambda: is_listening(self.port) and self.get("/healthz")[0] == 200)

    def get(self, path):
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{self.port}{path}", timeout=30) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def causes(self):
        return [problem["cause"] for problem in json.loads(self.get("/healthz")[1]).get("problems", [])]


@pytest.fixture
def start(spawn, tmp_path, broker):
    return lambda more="", database=tmp_path / "c.db": Collector(
        spawn, tmp_path, broker, f'database = "{database}"\n{more}'
    )


@pytest.fixture
def switch():
    """Give a dead-man's switch, which notes the path of each GET."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.beats.append(self.path)
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.beats = []
        server.config = f'[collector.heartbeat]\nurl = "http://127.0.0.1:{server.server_port}/push?up=1"\n'
        Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_a_frozen_broker_is_named_and_no_node_is_called_silent(start, broker, listen):
    client = listen(broker.start()).client
    collector = start()
    client.publish("edgewatch/s/n/alert", encode(an_alert()), 1)
    client.publish("edgewatch/s/n/status", Status("online", heartbeat_s=1).encode(), 1)
    wait_for(lambda: '"heartbeat_s":1,' in collector.get("/api/nodes")[1])
    broker.process.popen.send_signal(signal.SIGSTOP)
    wait_for(lambda: collector.causes() == ["broker"])
    collector.process.wait_for_log("does not answer")
    assert "does not answer" in collector.get("/")[1]
    assert json.loads(collector.get("/api/alerts?detector=node")[1])["alerts"] == []
    broker.process.popen.send_signal(signal.SIGCONT)
    wait_for(lambda: not collector.causes())
    collector.process.wait_for_log("has fallen silent")  # Now it really is.


def test_a_subscription_that_delivers_nothing_is_named_and_sends_no_heartbeat(
    start, broker, switch, tmp_path
):
    (acl := tmp_path / "acl").write_text("user collector\ntopic read edgewatch/#\n")
    broker.start(f"acl_file {acl}")
    collector = start(switch.config)
    wait_for(lambda: collector.causes() == ["subscription"])
    assert 'edgewatch_problem{cause="subscription"} 1.0' in collector.get("/metrics")[1]
    assert "ACL" in collector.get("/api/health")[1]
    assert switch.beats == []
    acl.write_text("topic read edgewatch/#\ntopic write edgewatch/+/+/command\n")  # The shipped rights.
    broker.process.popen.send_signal(signal.SIGHUP)
    assert wait_for(lambda: switch.beats) == ["/push?up=1"]
    assert collector.causes() == []


def test_without_postgres_the_pages_say_so_and_no_export_begins(start, broker, postgres):
    broker.start()
    collector = start(database=postgres.create())
    postgres.stop()
    try:
        wait_for(lambda: collector.causes() == ["database"])
        status, page = collector.get("/")
        assert (status, "cannot use its database" in page) == (503, True)
        assert collector.get("/api/alerts.csv")[0] == 503
        assert 'edgewatch_problem{cause="database"} 1.0' in collector.get("/metrics")[1]
    finally:
        postgres.start()
    wait_for(lambda: collector.get("/healthz")[0] == 200)


def test_a_receiver_that_is_down_is_shown_until_it_is_back(start, broker, listen):
    client = listen(broker.start()).client
    with WebhookServer(503) as hook:
        collector = start(f'[[collector.forward]]\ntype = "webhook"\nurl = "{hook.url}"\n')
        client.publish("edgewatch/s/n/alert", encode(an_alert()), 1)
        wait_for(lambda: "it answered 503" in collector.get("/")[1])
        assert "edgewatch_receivers_failing 1.0" in collector.get("/metrics")[1]
        hook.status = 200
        wait_for(lambda: "takes no alerts" not in collector.get("/")[1])


def test_a_full_disk_is_named_and_a_database_damaged_in_mid_run_forwards_on(start, broker, listen, tmp_path):
    client = listen(broker.start()).client

    def publish(*alerts):
        for alert in alerts:
            client.publish("edgewatch/s/n/alert", encode(alert), 1).wait_for_publish(10)

    with WebhookServer() as hook:
        collector = start(f'[[collector.forward]]\ntype = "webhook"\nurl = "{hook.url}"\n')
        resource.prlimit(collector.process.popen.pid, resource.RLIMIT_FSIZE, (20_000, resource.RLIM_INFINITY))
        publish(first := an_alert(1, time=time.time()))
        wait_for(lambda: collector.causes() == ["disk"])
        collector.process.wait_for_log("full or failing")
        resource.prlimit(collector.process.popen.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        wait_for(lambda: hook.bodies and not collector.causes())
        (tmp_path / "rubbish").write_bytes(b"x" * 9000)
        (tmp_path / "rubbish").rename(tmp_path / "c.db")

        def has_ended():
            publish(first, an_alert(2, episode=1, state="resolved"))  # As backfill would.
            return hook.bodies[-1]["state"] == "resolved"

        wait_for(has_ended)
    assert [body["id"] for body in hook.bodies] == ["0a1b2c-1", "0a1b2c-2"]
