"""A process loads what its config uses, and no more."""

import subprocess
import sys

import pytest

from benchmarks.harness.network import free_port
from benchmarks.harness.samples import ALERT_AT_ONCE

COSTLY = {
    *("asyncio", "email", "hashlib", "http", "secrets", "ssl", "subprocess", "urllib.request", "uuid"),
    *("numba", "numpy.ma", "numpy.random", "psutil", "rich", "serial", "structlog.stdlib"),
    *("bz2", "decimal", "lzma", "random", "selectors", "statistics", "stringprep"),
    *(
        "edgewatch.agent.engine.devices",
        "edgewatch.agent.formats",
        "edgewatch.agent.labelling.tracker",
        "edgewatch.agent.recording",
        "edgewatch.collector.service",
        "edgewatch.workbench",
    ),
}
LIST_MODULES = "import sys; from edgewatch import cli; cli.main(); print(*sys.modules)"
REST = f"""
[collector]
listen = "127.0.0.1:0"
{ALERT_AT_ONCE}"""


@pytest.fixture
def run(spawn, tmp_path, monkeypatch):
    """Run a command in a fresh process, since this one has loaded everything."""
    monkeypatch.setenv("EDGEWATCH_KERNELS", "python")

    def start(mqtt, command="run"):
        (tmp_path / "run.toml").write_text(f"[mqtt]\n{mqtt}\n{REST}")
        return spawn(sys.executable, "-c", LIST_MODULES, command, "-c", "run.toml")

    return start


def loaded(agent):
    assert agent.stop() == 0
    return set(agent.out.split())


def test_a_plain_run_loads_nothing_costly_even_when_it_loses_its_broker(broker, listen, run):
    listener, agent = listen(broker.start()), run(f'url = "{broker.url}"')
    listener.wait_for("alert")
    broker.process.kill()
    agent.wait_for_log("no broker")
    modules = loaded(agent)
    assert "paho.mqtt.client" in modules
    alone = [sys.executable, "-c", "import sys, numpy; print(*sys.modules)"]  # NumPy 1 loads all its parts.
    assert not modules & COSTLY - set(subprocess.check_output(alone, text=True).split())


@pytest.mark.parametrize(("scheme", "needed"), [("ws", "hashlib"), ("mqtts", "ssl"), ("wss", "ssl")])
def test_tls_and_websockets_load_what_they_need(broker, certs, listen, run, scheme, needed):
    port, tls = free_port(), scheme != "ws"
    more = ["protocol websockets", "socket_domain ipv4"] * (scheme != "mqtts")
    more += ["certfile certs/broker.crt", "keyfile certs/broker.key"] * tls
    broker.start(f"listener {port} 127.0.0.1", *more).process.wait_for_log("running")
    listener = listen(broker)
    agent = run(f'url = "{scheme}://127.0.0.1:{port}"\n' + 'ca_file = "certs/broker.crt"' * tls)
    listener.wait_for("alert")
    assert needed in loaded(agent)


@pytest.mark.parametrize("command", ["up", "collector"])
def test_the_collector_speaks_tls_too(broker, certs, run, command):
    broker.start("certfile certs/broker.crt", "keyfile certs/broker.key")
    collector = run(f'url = "mqtts://127.0.0.1:{broker.port}"\nca_file = "certs/broker.crt"', command)
    collector.wait_for_log("subscribed")
    assert {"asyncio", "ssl"} <= loaded(collector)


def test_the_proxy_in_the_environment_is_handed_to_pysocks(broker, listen, run, tmp_path, monkeypatch):
    """paho looks for a proxy only where PySocks is installed. This one notes it, and connects directly."""
    (tmp_path / "socks.py").write_text(
        "import socket\nHTTP, SOCKS4, SOCKS5 = 1, 2, 3\n"
        "def create_connection(address, proxy_port, **_):\n"
        "    print(f'proxy:{proxy_port}')\n"
        "    return socket.create_connection(address)\n"
    )
    monkeypatch.setenv("mqtt_proxy", f"http://127.0.0.1:{(port := free_port())}")
    monkeypatch.setenv("no_proxy", "")
    listener, agent = listen(broker.start()), run(f'url = "{broker.url}"')
    listener.wait_for("alert")
    assert {f"proxy:{port}", "urllib.request"} <= loaded(agent)
