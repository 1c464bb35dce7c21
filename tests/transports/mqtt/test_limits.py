"""Brokers that allow less than edgewatch would like."""

import contextlib
import json
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from structlog.testing import capture_logs

from benchmarks.harness.network import free_port
from benchmarks.harness.processes import find_program
from benchmarks.harness.samples import an_alert
from benchmarks.harness.waiting import wait_for
from edgewatch.collector.ingest.receiver import Receiver
from edgewatch.collector.service import collecting
from edgewatch.collector.settings import CollectorSettings
from edgewatch.transports.messages.alert import encode
from edgewatch.transports.messages.status import Status
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.mqtt.client import LinkError
from edgewatch.transports.mqtt.endpoint import ConnectOptions, Endpoint, exchange
from edgewatch.transports.mqtt.home_assistant import HomeAssistant
from edgewatch.transports.mqtt.publisher import Publisher
from edgewatch.transports.mqtt.settings import MqttSettings
from edgewatch.transports.mqtt.subscriber import Subscriber
from edgewatch.transports.storage.journal import Journal

NODE = Origin("s", "n")


@pytest.fixture
def run():
    with contextlib.ExitStack() as stack:
        yield lambda link: stack.enter_context(contextlib.closing(link)).start() or link


@pytest.fixture
def journal(tmp_path):
    return Journal(tmp_path / "j.db")


def connect(url, **settings):
    return Endpoint(MqttSettings(url=url, **settings), url).connect(ConnectOptions()).client


@pytest.mark.parametrize("protocol", ["auto", "3.1.1"])
@pytest.mark.parametrize(
    ("limits", "losses"),
    [
        (["retain_available false"], (True, False)),
        (["max_qos 0"], (False, True)),
        (["retain_available false", "max_qos 0"], (True, True)),
        (["max_inflight_messages 1"], (False, False)),
    ],
)
def test_a_node_gives_up_only_what_the_broker_refuses(broker, run, journal, protocol, limits, losses):
    settings, heard = MqttSettings(url=broker.start(*limits).url, protocol=protocol), []
    wait_for(run(Subscriber(settings, lambda _origin, alert: heard.append(alert.episode))).subscribed.is_set)
    journal.append(map(an_alert, range(1, 51)))
    publisher = run(Publisher(settings, NODE, journal))
    wait_for(lambda: len(heard) == 50)
    assert heard == list(range(1, 51))
    assert ("no retained" in publisher.condition, "QoS 0" in publisher.condition) == losses


def test_a_late_collector_fetches_what_was_sent_at_qos_0(broker, run, journal, tmp_path):
    settings, stored = MqttSettings(url=broker.start("max_qos 0").url), []
    journal.append(map(an_alert, range(1, 31)))
    run(Publisher(settings, NODE, journal))
    wait_for(lambda: not journal.backlog)
    collector = CollectorSettings(listen="127.0.0.1:0")
    with collecting(collector, tmp_path / "c.db", settings, lambda _, alert: stored.append(alert.episode)):
        wait_for(lambda: sorted(stored) == list(range(1, 31)))


def test_the_brokers_keep_alive_overrules_ours(broker):
    url = broker.start("max_keepalive 10").url
    assert connect(url).keepalive == 10
    assert connect(url, keepalive=timedelta(seconds=7)).keepalive == 7


def test_the_reason_of_a_disconnect_is_kept(broker):
    client = connect(broker.start("max_packet_size 200").url)
    client.limits = client.limits._replace(packet_bytes=10_000)
    client.publish("a", bytes(300))
    with pytest.raises(LinkError, match="the broker disconnected: Packet too large"):
        wait_for(lambda: exchange(client, 0.1))


@pytest.mark.parametrize("keys", [{}, {"protocol": "3.1.1", "max_packet_bytes": 1000}])
def test_what_is_over_the_packet_size_never_breaks_the_link(broker, listen, run, journal, keys):
    listener = listen(broker.start("max_packet_size 1000"))
    journal.append([large := an_alert(1, series="s" * 2000), an_alert(2)])
    with capture_logs() as logs:
        publisher = run(Publisher(MqttSettings(url=broker.url, **keys), NODE, journal))
        publisher.share("vitals", bytes(2000))
        publisher.share("vitals", b"small")
        publisher.notify(Status("online", warming_up=7, sources={f"s{n}": "ok" * 9 for n in range(99)}))
        wait_for(lambda: listener.status().get("warming_up") == 7 and listener.payloads("vitals"))
        wait_for(lambda: journal.unsent(9) == [large])
    assert listener.payloads("vitals") == [b"small"]
    assert [entry["event"] for entry in logs].count("connected") == 1


def test_a_paced_node_sends_its_whole_backlog(broker, listen, run, journal):
    listener = listen(broker.start())
    journal.append(map(an_alert, range(1, 21)))
    run(Publisher(MqttSettings(url=broker.url, max_rate=50), NODE, journal))
    wait_for(lambda: len(listener.alerts()) == 20)


def test_the_collector_polls_every_node_but_only_a_few_in_each_tick(broker, listen, tmp_path, monkeypatch):
    listener, ticks, tick = listen(broker.start()), [], Receiver._tick
    monkeypatch.setattr(
        Receiver, "_tick", lambda self, now: tick(self, now) or ticks.append(len(self._requests))
    )
    for number in range(100):
        sent = listener.client.publish(f"edgewatch/s/n{number}/status", Status("online").encode(), 1, True)
    sent.wait_for_publish(10)
    with collecting(
        CollectorSettings(listen="127.0.0.1:0"), tmp_path / "c.db", MqttSettings(url=broker.url)
    ) as active:
        wait_for(lambda: len(active.receiver.fleet.nodes) == 100)
        active.receiver._status_polls.insert(0, 0)
        wait_for(lambda: len({m.topic for m in listener.messages if m.topic.endswith("/command")}) >= 100)
    assert max(ticks) == 40


def test_a_thousand_sites_fit_a_small_packet_and_replace_an_old_sessions_filters(broker, listen, run):
    sites, heard = [f"site-{number:059}" for number in range(1000)], []
    settings = MqttSettings(url=broker.start("max_packet_size 2000", "log_type all").url)
    old = run(Subscriber(settings, print, "edgewatch0a", sites[:1]))
    wait_for(old.subscribed.is_set)
    old.close()
    sender = listen(broker).client
    sender.publish(f"edgewatch/{sites[0]}/n/alert", encode(an_alert()), 1).wait_for_publish(10)
    new = run(Subscriber(settings, lambda origin, _: heard.append(origin.site), "edgewatch0a", sites))
    wait_for(new.subscribed.is_set)
    broker.process.wait_for_log(f"edgewatch0a edgewatch/{sites[0]}/+/alert")  # This is an unsubscription.
    for topic in f"{sites[1]}/n/command", "other/n/alert", f"{sites[-1]}/n/alert":
        sender.publish(f"edgewatch/{topic}", encode(an_alert()), 1)
    wait_for(lambda: sites[-1] in heard)
    assert (heard, new.skipped) == ([sites[0], sites[-1]], 0)


def test_a_quota_of_ten_filters_is_met_with_wider_ones(needs_nats, spawn, run, tmp_path):
    port, heard = free_port(), []
    (tmp_path / "nats.conf").write_text(
        f'server_name: a\nlisten: "127.0.0.1:-1"\nmax_subscriptions: 10\n'
        f'jetstream {{store_dir: "{tmp_path}"}}\nmqtt {{listen: "127.0.0.1:{port}"}}'
    )
    spawn(find_program("nats-server"), "-c", tmp_path / "nats.conf").wait_for_log("Server is ready")
    settings = MqttSettings(url=f"mqtt://127.0.0.1:{port}", protocol="3.1.1")
    sites = [f"s{number}" for number in range(20)]
    wait_for(run(Subscriber(settings, lambda o, _: heard.append(o.site), None, sites)).subscribed.is_set)
    sender = connect(settings.url, protocol="3.1.1")
    for site in "other", "s19":
        sender.publish(f"edgewatch/{site}/n/alert", encode(an_alert()))
    assert wait_for(lambda: heard) == ["s19"]


def test_home_assistant_shares_the_connection_and_keeps_a_slow_vital(broker, listen, run, journal):
    broker.start(f"listener {(port := free_port())} 127.0.0.1", "use_username_as_clientid true")
    listener = listen(broker)
    settings = MqttSettings(url=f"mqtt://127.0.0.1:{port}", username="n")

    def entities():
        latest = {m.topic: m.payload for m in listener.messages if m.topic.endswith("/config")}
        return {json.loads(payload)["name"] for payload in latest.values() if payload}

    def announce(vitals, is_wanted):
        home_assistant = HomeAssistant(settings, NODE, "ha", is_wanted)
        publisher = Publisher(settings, NODE, journal)
        publisher.carry(home_assistant)
        home_assistant.update({"s": False}, dict.fromkeys(vitals, (1.0, None)))
        return run(publisher)

    first = announce(["s.slow", "s.removed"], lambda _: True)
    wait_for(lambda: entities() == {"s", "s.slow", "s.removed"})
    first.close()
    second = announce(["s.new"], lambda series: series != "s.removed")
    wait_for(lambda: entities() == {"s", "s.slow", "s.new"})
    assert first.brief_connections == second.brief_connections == 0


def test_home_assistant_is_stopped_once_it_keeps_breaking_the_link(broker, listen, run, journal):
    listener = listen(broker.start("max_packet_size 450"))  # In MQTT 3.1.1 that is not announced.
    settings = MqttSettings(url=broker.url, protocol="3.1.1")
    publisher, home_assistant = Publisher(settings, NODE, journal), HomeAssistant(settings, NODE, "ha", bool)
    publisher.carry(home_assistant)
    home_assistant.update({"s": False}, {})
    with capture_logs() as logs:
        run(publisher)
        wait_for(lambda: any("Home Assistant gets nothing" in entry["event"] for entry in logs))
    journal.append([an_alert()])
    publisher.wake()
    listener.wait_for("alert")
    assert publisher.brief_connections == 3


def test_two_clients_with_one_id_are_told_why_they_are_dropped(broker, run):
    settings = MqttSettings(url=broker.start().url, client_id="pump-7")
    twins = [run(Subscriber(settings, print)) for _ in range(2)]
    wait_for(lambda: any('"client_id"' in twin.condition for twin in twins))
    broker.process.wait_for_log("as pump-7")


def test_alpn_is_offered(certs):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certs / "broker.crt", certs / "broker.key")
    context.set_alpn_protocols(["x-amzn-mqtt-ca"])

    def accept():
        with context.wrap_socket(server.accept()[0], server_side=True) as peer:
            return peer.selected_alpn_protocol()

    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
        chosen, url = pool.submit(accept), f"mqtts://127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(LinkError):
            connect(url, protocol="5", ca_file=certs / "broker.crt", alpn="x-amzn-mqtt-ca")
    assert chosen.result() == "x-amzn-mqtt-ca"


def test_a_plain_private_authority_is_trusted_where_python_is_strict(broker, certs, monkeypatch):
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in (
        f"req -new -x509 -extensions v3_ca {key} -keyout ca.key -out ca.crt -subj /CN=authority",
        f"req -new {key} -keyout server.key -out server.csr -subj /CN=localhost",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
    ):
        subprocess.run(["openssl", *command.split()], cwd=certs, check=True, capture_output=True)
    lenient = ssl.create_default_context

    def strict(**keys):
        context = lenient(**keys)
        context.verify_flags |= ssl.VERIFY_X509_STRICT  # This is the default from Python 3.13 on.
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    broker.start("certfile certs/server.crt", "keyfile certs/server.key")
    assert connect(f"mqtts://localhost:{broker.port}", ca_file=certs / "ca.crt").is_connected()
    with pytest.raises(LinkError, match="authority that signed it"):
        connect(f"mqtts://localhost:{broker.port}", ca_file=certs / "n.crt")
