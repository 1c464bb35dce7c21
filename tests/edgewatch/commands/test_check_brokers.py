"""What `check` and `tail` do at a broker, and with its login."""

import shutil
from pathlib import Path

import pytest

from benchmarks.harness.network import free_port
from benchmarks.harness.samples import an_alert
from benchmarks.harness.waiting import wait_for
from edgewatch.transports.messages.alert import encode
from edgewatch.transports.mqtt.settings import MqttSettings
from edgewatch.transports.mqtt.subscriber import Subscriber

SHIPPED_ACL = Path(__file__).parents[3] / "systemd" / "mosquitto.acl"
NODE = '[agent]\nnode = "n"\n'


@pytest.fixture
def check(edgewatch):
    def check(config, *flags):
        Path("pw").write_text("hunter2")
        Path("c.toml").write_text(config)
        return edgewatch("check", "-c", "c.toml", *flags)

    return check


@pytest.fixture
def one_client_a_login(broker):
    """Give the URL of a second listener, which takes the user's name for the client id."""
    broker.start(f"listener {(port := free_port())} 127.0.0.1", "use_username_as_clientid true")
    broker.process.wait_for_log("running")
    return f"mqtt://127.0.0.1:{port}"


def test_the_probe_names_the_limits_and_leaves_nothing(check, broker, listen):
    broker.start("retain_available false", "max_qos 0", "max_keepalive 30", "max_packet_size 9000")
    listener = listen(broker)
    result = check(f'{NODE}[mqtt]\nurl = "{broker.url}"', "--probe")
    assert result.code == 0
    for fact in "no retained messages", "only QoS 0", "keep-alive of 30 s", "9,000 bytes":
        assert fact in result.out
    listener.client.publish("the/end", b"")
    listener.wait_for("end")
    assert [(m.topic, m.payload) for m in listener.messages[:-1]] == [("edgewatch/default/n/backfill", b"")]


@pytest.mark.parametrize(
    ("tables", "user", "code", "words"),
    [
        (NODE, "n", 0, "ok, MQTT 5"),
        (NODE, "other", 1, "refuses edgewatch/default/n/backfill: Not authorized"),
        ("[collector]\n", "collector", 0, "ok, MQTT 5"),
        ("[collector]\n", "n", 1, "/command: Not authorized"),
        ("", "collector", 0, "for a collector only"),
    ],
)
def test_the_probe_tries_the_acl_for_the_configs_part(check, broker, tmp_path, tables, user, code, words):
    shutil.copy(SHIPPED_ACL, tmp_path / "acl")
    result = check(
        f'{tables}[mqtt]\nurl = "{broker.start("acl_file acl").url}"\nusername = "{user}"', "--probe"
    )
    assert (result.code, words in result.out) == (code, True)


def test_the_probe_spares_what_the_broker_keeps_for_the_collector(check, broker, listen, one_client_a_login):
    settings, heard = MqttSettings(url=one_client_a_login, username="collector"), []
    (away := Subscriber(settings, print, "edgewatch0a")).start()
    wait_for(away.subscribed.is_set)
    away.close()
    listen(broker).client.publish("edgewatch/s/n/alert", encode(an_alert()), 1).wait_for_publish(10)
    assert check(f'[collector]\n[mqtt]\nurl = "{settings.url}"\nusername = "collector"', "--probe").code == 0
    (back := Subscriber(settings, lambda _, alert: heard.append(alert), "edgewatch0a")).start()
    assert wait_for(lambda: heard) == [an_alert()]
    back.close()


def test_the_probe_spares_a_running_agent_and_tail_gives_way(check, launch, one_client_a_login):
    config = f'{NODE}[mqtt]\nurl = "{one_client_a_login}"\nusername = "n"'
    agent = launch("run", config)
    wait_for(lambda: "connected" in agent.err)
    result = check(config, "--probe")
    assert (result.code, "the running agent is connected" in result.out) == (0, True)
    assert "no broker" not in agent.err
    launch("tail", config).wait_for_log("the agent has this one")


def test_the_probe_finds_a_source_that_evicts_the_agent(check, one_client_a_login, monkeypatch):
    monkeypatch.setattr("edgewatch.commands.check._LISTEN_S", 0.1)
    url = f'url = "{one_client_a_login}"\n'
    config = f'[mqtt]\n{url}username = "n"\n[[source]]\ntype = "mqtt"\ntopics = {{a = "a"}}\n{url}'
    assert "evict each other" in check(f'{config}username = "n"', "--probe").out
    assert check(f'{config}username = "sensors"', "--probe").code == 0


LOGIN = 'username = "u"\npassword_file = "pw"'
FORWARD = "[[collector.forward]]\ntype = "


@pytest.mark.parametrize(
    ("config", "is_exposed"),
    [
        (f'[mqtt]\nurl = "mqtt://far.invalid"\n{LOGIN}', True),
        (f'[mqtt]\nurl = "mqtts://far.invalid"\n{LOGIN}', False),
        (f'[mqtt]\nurl = ["ws://[::1]", "mqtt://localhost", "mqtt://127.0.0.2"]\n{LOGIN}', False),
        ('[mqtt]\nurl = "mqtt://far.invalid"', False),
        (f'[[source]]\ntype = "mqtt"\ntopics = {{a = "a"}}\nurl = "ws://far.invalid"\n{LOGIN}', True),
        (f'{FORWARD}"webhook"\nurl = "http://far.invalid"\ntoken_file = "pw"', True),
        (f'{FORWARD}"webhook"\nurl = "http://far.invalid/?key=hunter2"', True),
        (f'{FORWARD}"alertmanager"\nurl = "https://far.invalid"\n{LOGIN}', False),
        (f'{FORWARD}"notify"\nurl = "ntfy://u:hunter2@far.invalid/topic"', True),
        (f'{FORWARD}"notify"\nurl = "gotify://far.invalid/hunter2"', True),
        (f'{FORWARD}"notify"\nurl = "gotifys://far.invalid/hunter2"', False),
        (f'{FORWARD}"notify"\nurl = "ntfy://far.invalid/topic"', False),
        ('[collector]\ndatabase = "postgresql://u:hunter2@[::1]:1,far.invalid:2/d"', True),
        ('[collector]\ndatabase = "postgresql://u:hunter2@far.invalid/d?sslmode=require"', False),
        ('[collector]\ndatabase = "postgresql://u:hunter2@%2Frun%2Fpostgresql/d"', False),
    ],
)
def test_a_secret_that_would_travel_in_the_clear_gets_a_warning(check, config, is_exposed):
    result = check(config)  # Without --probe, nothing is connected to.
    assert result.code == 0
    assert result.out.count("in the clear") == result.out.count("to far.invalid in the clear") == is_exposed
    assert "hunter2" not in result.out


def test_tail_gives_the_login_only_to_the_configs_broker_and_takes_no_ones_id(broker, launch):
    config = '[mqtt]\nurl = "{}"\nusername = "secret"\nclient_id = "agent"'
    tail = launch("tail", config.format(f"mqtts://127.0.0.1:{broker.port}"), "--url", broker.start().url)
    tail.wait_for_log("subscribed")
    assert "login is not sent" in tail.err
    assert "secret" not in broker.process.err
    launch("tail", config.format(broker.url), "--url", broker.url, "--client-id", "mine")
    wait_for(lambda: any("as mine" in line and "secret" in line for line in broker.process.err.splitlines()))
    assert "as agent" not in broker.process.err
