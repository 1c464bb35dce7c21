import contextlib
import shutil
import subprocess

import pytest
from structlog.testing import capture_logs

from collector.broker import embedded_broker
from tests.parts import an_alert, free_port
from tests.waiting import wait_for
from transports.journal import Journal
from transports.link import Link, LinkError
from transports.publisher import Publisher
from transports.settings import MqttSettings
from transports.topics import Origin


def probe(**settings):
    with contextlib.closing(Link(MqttSettings(**settings))) as link:
        return link.probe()


@contextlib.contextmanager
def publishing(url, journal):
    with contextlib.closing(Publisher(MqttSettings(url=url), Origin("s", "n"), journal)) as publisher:
        publisher.start()
        yield publisher


def test_mosquitto_is_spoken_to_in_version_5(broker):
    assert probe(url=broker.start().url) == "5"


def test_a_broker_that_never_answers_version_5_gets_version_3():
    with embedded_broker() as embedded:
        assert probe(url=embedded.url) == "3.1.1"


def test_websockets_work(broker):
    port = free_port()
    broker.start(f"listener {port} 127.0.0.1", "protocol websockets", "socket_domain ipv4")
    broker.process.wait_for_log("running")
    assert probe(url=f"ws://127.0.0.1:{port}") == "5"


def test_tls_verifies_the_broker(broker, tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("needs the openssl command")
    request = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=test"
    names = "-addext", "subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), *names], cwd=tmp_path, check=True, capture_output=True)
    url = broker.start("certfile cert", "keyfile key").url.replace("mqtt:", "mqtts:")
    assert probe(url=url, ca_file=tmp_path / "cert") == "5"
    with pytest.raises(LinkError, match="certificate"):
        probe(url=url)


def test_a_wrong_password_is_named_as_a_refusal(broker, tmp_path):
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "pump", "right"], check=True)
    broker.start("password_file users")
    secret = tmp_path / "secret"
    secret.write_bytes(b"right\r\n")
    assert probe(url=broker.url, username="pump", password_file=secret) == "5"
    secret.write_text("wrong")
    with pytest.raises(LinkError, match="refused"):
        probe(url=broker.url, username="pump", password_file=secret)


def test_a_backlog_arrives_once_and_in_order(broker, listen, tmp_path):
    journal, listener = Journal(tmp_path / "j.db"), listen(broker.start())
    journal.append(map(an_alert, range(1, 301)))
    with publishing(broker.url, journal):
        wait_for(lambda: not journal.unsent(0, 1))
    wait_for(lambda: listener.status().get("state") == "offline")
    assert [alert["episode"] for alert in listener.alerts()] == list(range(1, 301))


def test_a_refused_alert_is_reported_and_kept(broker, tmp_path):
    (tmp_path / "acl").write_text("topic write edgewatch/s/n/status\n")
    journal = Journal(tmp_path / "j.db")
    journal.append([an_alert()])
    with capture_logs() as logs, publishing(broker.start("acl_file acl").url, journal):
        wait_for(lambda: any("refused an alert" in entry["event"] for entry in logs))
    assert journal.unsent(0, 10) == [an_alert()]
