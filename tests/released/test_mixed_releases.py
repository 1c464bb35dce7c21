"""An agent of the last release works with today's collector, and today's agent with that release's."""

import contextlib
import json
import shutil
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

from benchmarks.faults.group import AGENT, ProcessGroup
from benchmarks.harness.network import free_port, is_listening
from benchmarks.harness.waiting import wait_for

RELEASE = "dd0dee7"
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Give the command that runs the release."""
    folder = tmp_path_factory.mktemp("released")
    command = ["git", "archive", RELEASE, "agent", "collector", "detectors", "edgewatch", "transports"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    if archive.returncode:
        pytest.skip(f"this copy has no history that reaches {RELEASE}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return ["env", f"PYTHONPATH={folder}", "EDGEWATCH_KERNELS=python", sys.executable, "-m", "edgewatch"]


class Pair(ProcessGroup):
    """This is an agent and a collector, of which the one named `old` runs the release."""

    def __init__(self, folder, url, old, released):
        super().__init__(folder)
        self.port, mqtt = free_port(), f'[mqtt]\nurl = "{url}"\n'
        (folder / "token").write_text("t" * 32)
        collector = f'[collector]\nlisten = "127.0.0.1:{self.port}"\ndatabase = "c.db"\ntoken_file = "token"'
        self.configure("agent", "run", mqtt + AGENT.format(node="n"))
        self.configure("collector", "collector", mqtt + collector)
        self.commands[old] = released + self.commands[old][-3:]

    def api(self, path, body=None):
        headers = {"Authorization": f"Bearer {'t' * 32}", "Content-Type": "application/json"}
        data = body and json.dumps(body).encode()
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}/api/{path}", data, headers)
        with urllib.request.urlopen(request, timeout=30) as reply:
            return json.load(reply)

    def alerts(self, count):
        """Wait until the collector has this many alerts, and return them in the order of their raising."""
        wait_for(lambda: len(self.api("alerts?detector=limit")["alerts"]) == count, f"{count} alerts")
        return sorted(self.api("alerts?detector=limit")["alerts"], key=lambda alert: alert["time"])

    def open_episodes(self):
        return {alert["episode"] for alert in self.api("alerts?detector=limit")["alerts"] if alert["open"]}


@pytest.mark.parametrize("old", ["agent", "collector"])
def test_two_releases_work_together(broker, listen, released, tmp_path, old):
    listener = listen(broker.start())
    with contextlib.closing(Pair(tmp_path, broker.url, old, released)) as pair:
        pair.start("agent")
        pair.write("agent", "9\n")
        listener.wait_for("alert")
        pair.start("collector")
        wait_for(lambda: is_listening(pair.port), "the collector")
        (first,) = pair.alerts(1)  # It was not there for this one, which came by backfill.

        pair.kill("agent", gently=True)
        shutil.copytree(tmp_path / "n", tmp_path / "backup")
        pair.start("agent")
        pair.write("agent", "0\n")
        end = pair.alerts(2)[-1]
        assert (end["id"], end["state"], end["episode"]) == (first["id"][:-1] + "2", "resolved", 1)

        pair.write("agent", "8\n")
        pair.alerts(3)
        pair.kill("agent", gently=True)
        shutil.rmtree(pair.runtime_folder("agent"))  # The machine starts again.
        seen = len(listener.payloads("status"))
        pair.start("agent")
        pair.write("agent", "0\n")
        end = pair.alerts(4)[-1]
        statuses = map(json.loads, listener.payloads("status")[seen:])
        if old == "collector":
            assert next(each for each in statuses if each["state"] == "online")["open_episodes"] == [3]
        assert (end["state"], end["episode"]) == ("resolved", 3)
        wait_for(lambda: not pair.open_episodes(), "the episodes to close")

        pair.kill("agent", gently=True)
        shutil.rmtree(tmp_path / "n")
        shutil.copytree(tmp_path / "backup", tmp_path / "n")
        pair.start("agent")
        pair.write("agent", "0\n7\n")
        wait_for(lambda: 7 in [alert["value"] for alert in pair.api("alerts")["alerts"]], "the new alert")

        pair.api(f"alerts/{first['site']}/n/{first['id']}/silence", {"seconds": 600})
        wait_for(lambda: listener.status().get("answered"), "the node's answer")
        assert listener.status()["refusal"] is None
        assert not pair.api("alerts?detector=node")["alerts"]
