"""The demo plays simulated devices on pseudo-terminals, and has the default set watch them."""

import contextlib
import dataclasses
import itertools
import os
import socket
import tempfile
import time
import tty
from collections.abc import Iterator
from pathlib import Path
from threading import Event, Thread
from typing import Any

import numpy as np
import structlog

from edgewatch.collector.settings import CollectorSettings
from edgewatch.config.config import Config, bind_config
from edgewatch.workbench import simulators

log = structlog.get_logger()

_VALVE = "simulated-valve"
_PIR = "simulated-pir"
_MOTES = "simulated-motes"


@contextlib.contextmanager
def demo(config: Config, own_config: bool) -> Iterator[Config]:
    """Add the devices to a config. Without one of the user's own, nothing is left behind."""
    valve, pir, motes = map(np.random.default_rng, np.random.SeedSequence(1).spawn(3))
    with contextlib.ExitStack() as stack:

        def source(name: str, lines: Iterator[str], hz: int, **keys: Any) -> dict[str, Any]:
            return {"type": "serial", "name": name, "port": stack.enter_context(_device(lines, hz)), **keys}

        mote_fields = ["mote", "temperature", "humidity"]
        table = {
            "source": [
                source(_VALVE, simulators.valve(valve), simulators.VALVE_HZ, fields="current", rate=1000),
                source(_PIR, simulators.pir(pir), simulators.PIR_HZ, fields="motion"),
                source(
                    _MOTES, simulators.motes(motes), simulators.MOTES_HZ, fields=mote_fields, id_field="mote"
                ),
            ],
            "detector": [{"type": "auto", "series": [f"{name}.*" for name in (_VALVE, _PIR, _MOTES)]}],
        }
        added = bind_config(table, config.location)
        real = tuple(f"{name}.*" for name in config.sources)
        rules = [dataclasses.replace(r, series=real) if r.series == ("*",) else r for r in config.rules]
        config = dataclasses.replace(
            config, sources=config.sources | added.sources, rules=rules + added.rules
        )
        if not own_config:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="edgewatch-demo-")))
            agent = dataclasses.replace(config.agent, state_dir=folder, site="demo")
            config = dataclasses.replace(config, agent=agent, collector=_on_a_free_port(config.collector))
        log.info("demo: the host is real; the valve, the PIR and the motes are simulated. Ctrl-C stops it")
        log.info(
            "demo: the valve sticks after 15 s, mote 4 overheats after 30 s, the room gets busy after 45 s"
        )
        yield config


def _on_a_free_port(settings: CollectorSettings) -> CollectorSettings:
    try:
        socket.create_server(settings.address).close()
    except OSError:
        return dataclasses.replace(settings, listen="127.0.0.1:0")
    return settings


@contextlib.contextmanager
def _device(lines: Iterator[str], hz: int) -> Iterator[str]:
    """Play lines into a pseudo-terminal, and give the path of its other end."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    stop = Event()

    def play() -> None:
        started = time.monotonic()
        sent = 0
        while not stop.wait(0.05):
            due = int((time.monotonic() - started) * hz)
            text = "".join(f"{line}\n" for line in itertools.islice(lines, due - sent))
            sent = due
            with contextlib.suppress(BlockingIOError):  # Like a real device, it talks on when nobody reads.
                os.write(ours, text.encode())

    thread = Thread(target=play, name="simulator", daemon=True)
    thread.start()
    try:
        yield os.ttyname(theirs)
    finally:
        stop.set()
        thread.join()
        os.close(ours)
        os.close(theirs)
