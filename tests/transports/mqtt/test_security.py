import contextlib
import shutil
import subprocess
from pathlib import Path

import pytest

from benchmarks.harness.network import free_port
from benchmarks.harness.samples import an_alert
from benchmarks.harness.waiting import wait_for
from edgewatch.agent.sources.mqtt.settings import Settings
from edgewatch.collector.service import collecting
from edgewatch.collector.settings import CollectorSettings
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.mqtt.endpoint import Endpoint, LinkError
from edgewatch.transports.mqtt.publisher import Publisher
from edgewatch.transports.mqtt.settings import MqttSettings
from edgewatch.transports.storage.journal import Journal

SHIPPED = Path(__file__).parents[3] / "systemd"


def probe(**settings):
    return Endpoint(MqttSettings(**settings), settings["url"]).probe()


@pytest.mark.parametrize("scheme", ["mqtts", "wss"])
def test_tls_verifies_the_broker(broker, certs, scheme):
    port, more = free_port(), ["protocol websockets", "socket_domain ipv4"] * (scheme == "wss")
    broker.start(f"listener {port} 127.0.0.1", *more, "certfile certs/broker.crt", "keyfile certs/broker.key")
    broker.process.wait_for_log("running")
    assert probe(url=f"{scheme}://127.0.0.1:{port}", ca_file=certs / "broker.crt") == "5"
    for host, authority, advice in (
        ("127.0.0.1", certs / "n.crt", "ca_file"),
        ("127.0.0.1", None, "ca_file"),
        ("localhost", certs / "broker.crt", "subjectAltName"),
    ):
        with pytest.raises(LinkError, match=f"certificate is refused.*{advice}"):
            probe(url=f"{scheme}://{host}:{port}", ca_file=authority)


def test_a_client_certificate_is_shown(broker, certs):
    broker.start(
        "certfile certs/broker.crt",
        "keyfile certs/broker.key",
        "cafile certs/n.crt",
        "require_certificate true",
    )
    tls = {"url": broker.url.replace("mqtt:", "mqtts:"), "ca_file": certs / "broker.crt"}
    assert probe(**tls, cert_file=certs / "n.crt", key_file=certs / "n.key") == "5"
    source = Settings(**tls, topics={"a": "a"}, cert_file=certs / "n.crt", key_file=certs / "n.key")
    assert Endpoint(source.broker(), tls["url"]).probe() == "5"
    with pytest.raises(LinkError, match="cert"):
        probe(**tls)
    with pytest.raises(LinkError, match="key_file"):
        probe(**tls, cert_file=certs / "n.crt", key_file=certs / "broker.key")


def test_a_password_comes_from_a_file_a_credential_or_the_environment(broker, tmp_path, monkeypatch):
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "pump", "right"], check=True)
    login = {"url": broker.start("password_file users").url, "username": "pump"}
    (secret := tmp_path / "secret").write_bytes(b"right\r\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("SECRET", "right")
    assert probe(**login, password_file=secret) == probe(**login, password_env="SECRET") == "5"
    assert probe(**login, password_file=tmp_path / "etc" / "secret") == "5"
    secret.write_bytes(b"hunter2\xff")
    for wrong in {"password_file": secret}, {"password_env": "hunter2"}, {"url": "ws://127.0.0.1/?k=hunter2"}:
        with pytest.raises((LinkError, ValueError), match="password") as refusal:
            probe(**login | wrong)
        assert "hunter2" not in str(refusal.value)


def test_the_shipped_broker_config_keeps_a_node_to_its_topics_and_allows_backfill(broker, certs, tmp_path):
    port, users, stored = free_port(), tmp_path / "edgewatch.passwords", []
    users.touch()
    for user in "n", "collector":
        subprocess.run(["mosquitto_passwd", "-b", users, user, "pw"], check=True)
    (tmp_path / "pw").write_text("pw")
    shutil.copy(SHIPPED / "mosquitto.acl", tmp_path / "edgewatch.acl")
    config = (SHIPPED / "mosquitto.conf").read_text().replace("/etc/mosquitto/", "")
    broker.start(config.replace("8883", f"{port} 127.0.0.1")).process.wait_for_log("running")
    shared = {"url": f"mqtts://127.0.0.1:{port}", "ca_file": certs / "broker.crt"}
    with pytest.raises(LinkError, match="refused"):
        probe(**shared)
    node, collector = (
        MqttSettings(**shared, username=u, password_file=tmp_path / "pw") for u in ("n", "collector")
    )
    with contextlib.ExitStack() as stack:

        def publishing(name):
            (journal := Journal(tmp_path / f"{name}.db")).append([an_alert()])
            publisher = stack.enter_context(contextlib.closing(Publisher(node, Origin("s", name), journal)))
            publisher.start()
            return journal, publisher

        (own, _), (_, forger) = publishing("n"), publishing("other")
        wait_for(lambda: not own.backlog and "refuses edgewatch/s/other/alert" in forger.condition)
        stack.enter_context(
            collecting(
                CollectorSettings(listen="127.0.0.1:0"),
                tmp_path / "c.db",
                collector,
                lambda *a: stored.append(a),
            )
        )
        assert wait_for(lambda: stored) == [(("s", "n"), an_alert())]
