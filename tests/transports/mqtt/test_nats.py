"""What the product needs of a broker, on a NATS cluster. The two ends are always on different servers."""

import contextlib
import json
import queue

import pytest

from benchmarks.harness.nats import running_cluster
from benchmarks.harness.network import free_port, get_json
from benchmarks.harness.samples import an_alert
from benchmarks.harness.waiting import wait_for
from edgewatch.transports.messages.command import Command
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.mqtt.endpoint import Endpoint, LinkError
from edgewatch.transports.mqtt.link import Link
from edgewatch.transports.mqtt.probe import probe_collector, probe_node
from edgewatch.transports.mqtt.publisher import Publisher
from edgewatch.transports.mqtt.subscriber import Subscriber
from edgewatch.transports.storage.journal import Journal

pytestmark = pytest.mark.usefixtures("needs_nats")


@pytest.fixture(scope="module")
def nats(tmp_path_factory):
    """Each test takes a site of its own."""
    with running_cluster(tmp_path_factory.mktemp("nats"), ["n"]) as cluster:
        yield cluster


class Onlooker(Link):
    """Hears one topic filter, and sends what is put in `outgoing`."""

    def __init__(self, settings, topic_filter):
        super().__init__(settings)
        self._filter, self.heard, self.outgoing, self.granted = topic_filter, [], queue.Queue(), []

    def _connected(self, client):
        client.on_message = lambda _client, _data, message: self.heard.append(message)
        client.on_subscribe = lambda _client, _data, _mid, codes, _told: self.granted.extend(codes)
        client.subscribe(self._filter)

    def _work(self, client):
        while not self.outgoing.empty():
            client.publish(*self.outgoing.get())

    def payloads(self, kind):
        return [message.payload for message in self.heard if message.topic.endswith(f"/{kind}")]


@pytest.fixture
def run():
    with contextlib.ExitStack() as stack:
        yield lambda link: stack.enter_context(contextlib.closing(link)).start() or link


@pytest.fixture
def publish(nats, run, tmp_path):
    def publish(site, node="n", **settings):
        (journal := Journal(tmp_path / f"{node}.db")).append([an_alert()])
        return run(Publisher(nats.settings("n", **settings), Origin(site, node), journal)), journal

    return publish


def test_every_server_speaks_version_3_and_wants_a_login(nats):
    assert [Endpoint(nats.settings("n"), url).probe() for url in nats.urls] == ["3.1.1"] * 3
    with pytest.raises(LinkError, match='Check "username"'):
        Endpoint(nats.settings("stranger"), nats.urls[0]).probe()


def test_a_real_agent_reaches_a_late_collector_and_home_assistant_and_leaves_a_will(
    nats, run, launch, device, edgewatch
):
    config = nats.toml("admin") + '[agent]\nsite = "whole"\nnode = "n"\n[home_assistant]\n'
    config += '[vitals]\nseries = "s.*"\ninterval = "1s"\n'
    config += '[[detector]]\ntype = "limit"\nabove = 50\nresolve_after = 1\n'
    config += f'[[source]]\nname = "s"\ntype = "serial"\nport = "{device.port}"\nfields = ["x"]\n'
    onlooker = run(Onlooker(nats.settings("admin", first=1), "#"))
    wait_for(lambda: onlooker.granted)
    agent = launch("run", config)
    agent.wait_for_log("port open")
    device.send([9, 11] * 500 + [99] + [9, 11] * 300)
    wait_for(lambda: all(map(onlooker.payloads, ["alert", "context", "vitals", "config", "state"])))
    assert f"link: connected to {nats.urls[0]}\n" in edgewatch("status", "-c", "run.toml").out

    port = free_port()
    collector = launch("collector", nats.toml("collector", 2) + f'[collector]\nlisten = "127.0.0.1:{port}"')
    collector.wait_for_log("subscribed")
    api = f"http://127.0.0.1:{port}/api"
    wait_for(lambda: len(get_json(f"{api}/alerts?site=whole&detector=limit")["alerts"]) == 2)

    agent.kill()
    wait_for(lambda: {n["site"]: n["state"] for n in get_json(f"{api}/nodes")["nodes"]}["whole"] == "offline")
    late = run(Onlooker(nats.settings("collector", first=1), "edgewatch/whole/n/status"))
    wait_for(lambda: any(json.loads(payload)["state"] == "offline" for payload in late.payloads("status")))


def test_a_command_crosses_the_cluster(nats, run, publish):
    (publisher, journal), commands = publish("orders"), []
    publisher.on_command = commands.append
    wait_for(lambda: not journal.backlog)
    sender = run(Onlooker(nats.settings("collector", first=1), "edgewatch/orders/n/status"))
    command = Command(ticket="a1", command="silence", series="a.b", seconds=9)
    sender.outgoing.put(("edgewatch/orders/n/command", command.encode()))
    sender.wake()
    assert wait_for(lambda: commands) == [command]


def test_a_session_keeps_alerts_and_follows_its_owner_to_another_server(nats, run, publish):
    heard = []

    def subscribe(first):
        return run(Subscriber(nats.settings("collector", first), lambda *a: heard.append(a), "edgewatch0a1b"))

    wait_for((away := subscribe(1)).subscribed.is_set)
    away.close()
    _, journal = publish("kept")
    wait_for(lambda: not journal.backlog)
    subscribe(2)
    wait_for(lambda: (("kept", "n"), an_alert()) in heard)


def test_the_shipped_permissions_allow_a_filter_for_each_site(nats, run, publish):
    heard, sites = [], [f"many{number}" for number in range(9)]
    subscriber = run(Subscriber(nats.settings("collector"), lambda *a: heard.append(a), None, sites))
    wait_for(subscriber.subscribed.is_set)
    publish("many8")
    assert wait_for(lambda: heard) == [(("many8", "n"), an_alert())]
    assert not subscriber.brief_connections


def test_the_probe_passes_only_a_login_that_may_do_the_work(nats):
    url = nats.urls[0]
    assert probe_node(nats.settings("n"), url, Origin("probed", "n")) == "MQTT 3.1.1"
    assert probe_collector(nats.settings("collector"), url, ["probed"]) == "MQTT 3.1.1"
    with pytest.raises(LinkError, match="probed/other/command; check its ACL"):
        probe_node(nats.settings("n"), url, Origin("probed", "other"))
    with pytest.raises(LinkError, match="check its ACL"):
        probe_collector(nats.settings("n"), url, ["probed"])


def test_a_node_is_kept_to_its_own_topics(nats, run, publish):
    onlooker = run(Onlooker(nats.settings("collector", first=1), "edgewatch/forged/+/alert"))
    wait_for(lambda: onlooker.granted)
    forger, journal = publish("forged", "other")
    wait_for(lambda: not journal.backlog and "refuses edgewatch/forged/other/command" in forger.condition)
    publish("forged")
    assert [message.topic for message in wait_for(lambda: onlooker.heard)] == ["edgewatch/forged/n/alert"]


def test_a_dot_in_the_prefix_works_or_is_named_as_the_cause(publish):
    publisher, journal = publish("dotted", prefix="example.org")
    wait_for(lambda: 'no "." in "prefix"' in publisher.condition or not journal.backlog)
