"""Runs an agent, Mosquitto, a collector and a webhook, to see a planted cause named once."""

import signal
import time
import urllib.request

import pytest

from benchmarks.harness.network import free_port, get_json, is_listening
from benchmarks.harness.samples import an_alert
from benchmarks.harness.waiting import wait_for
from benchmarks.harness.webhook import WebhookServer
from edgewatch.transports.messages.alert import encode
from edgewatch.transports.messages.status import Status

AGENT = """
[agent]
site = "plant"
node = "real"
tags = {{ firmware = "{firmware}", rack = 7 }}
[mqtt]
url = "{url}"
"""
COLLECTOR = """
[mqtt]
url = "{url}"
[collector]
listen = "127.0.0.1:{port}"
[[collector.forward]]
type = "webhook"
url = "{hook}"
series = "firmware=*"
"""
NEW = "<i>1.4"


def send_history(client):
    """Twelve nodes alert daily for a week. The four with the new firmware do so every other hour of today."""
    now = time.time()
    for k in range(12):
        topic, is_new = f"edgewatch/plant/n{k}", k < 4
        client.publish(
            f"{topic}/status", Status("online", tags={"firmware": NEW if is_new else "1.3"}).encode(), 1
        )
        hours = [*range(170, 20, -24), *(range(18, 1, -2) if is_new else [12])]
        for number, hour in enumerate(hours, 1):
            alert = an_alert(number, time=now - 3600 * hour + 400 * k)
            client.publish(f"{topic}/alert", encode(alert), 1).wait_for_publish(10)


@pytest.mark.slow
def test_tags_reach_the_collector_and_a_cause_reaches_the_page_the_api_and_a_webhook_once(
    broker, launch, listen, tmp_path
):
    wire, port = listen(broker.start()), free_port()
    base = f"http://127.0.0.1:{port}"

    def page(path):
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(base + path) as response:
            return response.read().decode()

    def tags():
        return [node["tags"] for node in get_json(f"{base}/api/nodes")["nodes"] if node["node"] == "real"]

    def rises():
        return [each for each in get_json(f"{base}/api/causes")["findings"] if each["kind"] == "group"]

    with WebhookServer() as hook:
        config = COLLECTOR.format(url=broker.url, port=port, hook=hook.url)
        collector = launch("collector", config)
        agent = launch("run", AGENT.format(url=broker.url, firmware="1.3"))
        wait_for(lambda: is_listening(port) and tags() == [{"firmware": "1.3", "rack": "7"}])
        (tmp_path / "run.toml").write_text(AGENT.format(url=broker.url, firmware=NEW))
        agent.popen.send_signal(signal.SIGHUP)
        wait_for(lambda: tags() == [{"firmware": NEW, "rack": "7"}])
        agent.stop()
        assert "firmware · &lt;i&gt;1.4" in page("/nodes/plant/real")
        wait_for(lambda: page("/causes").count("too little history") == 3)

        send_history(wire.client)
        (body,) = wait_for(lambda: hook.bodies)
        assert body["reason"].startswith(f"Nodes with firmware {NEW}, since ")
        assert f"{base}/causes" in body["text"]
        assert 'href="/causes">Common causes' in page(body["link"].removeprefix(base))

        collector.stop()
        collector = launch("collector", config)
        (finding,) = wait_for(lambda: is_listening(port) and rises())
        assert sorted(finding["nodes"]) == [f"plant/n{k}" for k in range(4)]
        assert "Nodes with firmware &lt;i&gt;1.4, since " in page("/causes")
        assert {alert["node"] for alert in get_json(f"{base}/api{finding['link']}")["alerts"]} == {
            "n0",
            "n1",
            "n2",
            "n3",
        }
        assert "Only alerts since" in page(finding["link"])
        assert tags() == [{"firmware": NEW, "rack": "7"}]
        assert len(get_json(f"{base}/api/alerts?detector=common-cause")["alerts"]) == 1
        collector.stop()
        assert len(hook.bodies) == 1
