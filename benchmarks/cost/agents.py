"""Starts a connected agent, and plays the devices on its serial ports."""

import json
import subprocess

from benchmarks.harness.device import Device
from benchmarks.harness.processes import EDGEWATCH


def start(rig, broker, more="", ports=0):
    """Start an agent, and return it once its link and `ports` serial ports are open."""
    state = f"state-{len(list(rig.folder.iterdir()))}"
    agent = rig.edgewatch("run", f'[agent]\nstate_dir = "{state}"\n[mqtt]\nurl = "{broker.url}"\n{more}')
    agent.wait_for_log("connected")
    agent.wait_for_log("port open", ports)
    return agent


def serial_source(rig, name, **keys):
    """Return a pseudo-terminal, and the config of a source that reads it."""
    device = Device(rig.folder / f"tty-{name}")
    rig.callback(device.unplug)
    keys = {"type": "serial", "name": name, "port": str(device.port)} | keys
    return device, "[[source]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


def status(agent):
    answer = subprocess.run(
        [*EDGEWATCH, "status", "-c", agent.config, "--json"], capture_output=True, check=True
    )
    return json.loads(answer.stdout)


def skipped(agent):
    """Count the lines and frames that the agent could not read, or dropped."""
    return sum(source["skipped"] for source in status(agent)["sources"])
