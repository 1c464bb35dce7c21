"""Measures the whole daemon on a simulated valve behind a pseudo-terminal, connected to Mosquitto."""

import itertools
import os
import random
import select
import subprocess
import time
from threading import Event, Thread

import numpy as np

from benchmarks.cost import agents
from benchmarks.harness.mosquitto import Listener
from benchmarks.harness.processes import EDGEWATCH
from benchmarks.harness.rig import Rig, percent_of_a_core, resident_mib
from benchmarks.harness.waiting import wait_for
from edgewatch.workbench.simulators import valve_cycle

RUN_S = 20
TRAINING_S = 120
PACKET_S = 0.001
"""A USB adapter hands over what it has each millisecond."""
BINARY_SAMPLES = 20_000_000
SPIKE = 30_000
ALERTS = 300
LIMIT = '[[detector]]\ntype = "limit"\nabove = {}\nresolve_after = 1\n'


def cycles(count, seed=0):
    """Simulate the valve's cycles, in milliamperes."""
    generator = np.random.default_rng(seed)
    return [np.round(1000 * valve_cycle(generator)).astype(np.int16) for _ in range(count)]


def trained(rig, kind):
    """Run `edgewatch train`, and return the config of a detector that uses the model."""
    paths = [rig.folder / f"good-{k}.csv" for k in range(5)]
    for path, cycle in zip(paths, cycles(5, seed=1), strict=True):
        np.savetxt(path, cycle, "%g")
    model = rig.folder / f"{kind}.toml"
    subprocess.run([*EDGEWATCH, "train", kind, *paths, "-o", model], capture_output=True, check=True)
    return f'[[detector]]\ntype = "{kind}"\nmodel = "{model}"\n'


class PacedWriter(Thread):
    """This thread writes packets at a steady pace. Like a device, it loses bytes when the port is full."""

    def __init__(self, rig, device, packets, every_s):
        super().__init__()
        self._port, self._packets, self._every_s = device.descriptor, packets, every_s
        self._done = Event()
        self.lost_bytes = 0
        rig.callback(self.join)
        rig.callback(self._done.set)
        self.start()

    def run(self):
        due = time.monotonic()
        for packet in self._packets:
            due += self._every_s
            if self._done.wait(due - time.monotonic()):
                return
            has_room = select.select([], [self._port], [], 0)[1]
            self.lost_bytes += len(packet) - (os.write(self._port, packet) if has_room else 0)


def packets_of(cycle, hz):
    lines = [b"%.3f\n" % amperes for amperes in cycle.tolist()]
    each = round(hz * PACKET_S)
    return [b"".join(lines[k : k + each]) for k in range(0, len(lines), each)]


def text_cost(hz):
    """Measure the default set once it has trained itself on the valve, and prove that with a stuck stroke."""
    generator, sticks = np.random.default_rng(0), Event()
    good = [packets_of(valve_cycle(generator), hz) for _ in range(100)]
    stuck = packets_of(valve_cycle(generator, stuck=True), hz)

    def packets():
        for stroke in itertools.cycle(good):
            yield from stuck if sticks.is_set() else stroke

    def has_trained():
        time.sleep(1)  # Each look starts a process.
        return any("cycle" in each["watched_by"] for each in agents.status(agent)["series"]["listed"])

    with Rig() as rig:
        broker = rig.broker()
        listener = Listener(broker.port)
        rig.callback(listener.close)
        device, source = agents.serial_source(rig, "valve", fields=["current"], rate=hz, baud=100 * hz)
        agent = agents.start(rig, broker, source, ports=1)
        writer = PacedWriter(rig, device, packets(), PACKET_S)
        wait_for(has_trained, "the default set to learn the stroke", TRAINING_S)
        (percent,) = percent_of_a_core([agent], RUN_S)
        resident, false_alerts = resident_mib(agent), len(listener.alerts())
        sticks.set()
        wait_for(lambda: listener.alerts()[false_alerts:], "the stuck stroke's alert")
        return percent, resident, writer.lost_bytes + agents.skipped(agent), false_alerts


def text():
    (slow, slow_mib, *_), (fast, fast_mib, dropped, false_alerts) = text_cost(1000), text_cost(10_000)
    yield f"the default set, self-trained, at 10 kHz: {fast:.2f}% of a core, {dropped} dropped"
    yield f"{false_alerts} alerts on good strokes, and then one on a stuck stroke"
    yield f"10x the rate, from 1 kHz: {fast / slow:.1f}x the CPU, {fast_mib / slow_mib:.2f}x the memory"


def frames(samples, each):
    payloads = samples.astype("<i2").view(np.uint8).reshape(-1, 2 * each)
    sync = np.tile(np.array([0xAA, 0x55], np.uint8), (len(payloads), 1))
    return np.column_stack([sync, payloads, payloads.sum(axis=1, dtype=np.uint8)]).tobytes()


def binary():
    """Send frames as fast as the daemon takes them, until a last sample over a limit raises its alert."""
    for each in 1, 50:
        data = frames(np.concatenate(cycles(100)), each)
        with Rig() as rig:
            broker = rig.broker()
            wire = {"format": "binary", "sync": "AA 55", "layout": f"<{each}h", "checksum": "sum8"}
            wire |= {"rate": 1e6, "baud": 4_000_000, "max_bytes_per_second": 10**9}
            device, source = agents.serial_source(rig, "valve", fields=["current"], **wire)
            rules = trained(rig, "box") + trained(rig, "path") + '[[detector]]\ntype = "histogram"\n'
            agent = agents.start(rig, broker, source + rules + LIMIT.format(SPIKE - 1), ports=1)
            listener, began = Listener(broker.port), time.monotonic()
            rig.callback(listener.close)
            for _ in range(BINARY_SAMPLES // 100_000):
                device.write(data)
            device.write(frames(np.full(each, SPIKE), each))
            rate = BINARY_SAMPLES / (listener.wait_for("alert", b"limit").timestamp - began)
            yield f"{each} a frame: {rate / 1e6:.2f} million samples/s, {agents.skipped(agent)} dropped"


def delays_ms(hz, *broker_settings):
    """Send a steady stream in which a line now and then passes a limit, and return each alert's delay."""
    chance, sent = random.Random(0), []

    def lines():
        while len(sent) < ALERTS:
            yield from [b"0\n"] * chance.randint(1 + hz // 20, 2 + hz // 5)
            yield b"9\n"

    with Rig() as rig:
        broker = rig.broker(*broker_settings)
        device, source = agents.serial_source(rig, "sensor", fields=["x"])
        agents.start(rig, broker, source + LIMIT.format(5), ports=1)
        listener = Listener(broker.port)
        rig.callback(listener.close)
        for line in lines():
            time.sleep(1 / hz)
            if line == b"9\n":
                sent.append(time.monotonic())
            device.write(line)
        listener.wait_for("alert", b"firing", ALERTS)
        heard = [
            m.timestamp for m in listener.messages if m.topic.endswith("/alert") and b"firing" in m.payload
        ]
    return 1000 * np.subtract(heard, sent)


def latency():
    """By default Mosquitto holds a message until the subscriber's TCP has acknowledged the one before."""
    no_delay = "set_tcp_nodelay true"
    for hz, *settings in (20, no_delay), (1000, no_delay), (20,):
        median, tail = np.percentile(delays_ms(hz, *settings), [50, 99])
        broker = "systemd/mosquitto.conf's set_tcp_nodelay" if settings else "Mosquitto's defaults"
        yield f"{hz} lines a second, {broker}: median {median:.1f} ms, 99th percentile {tail:.1f} ms"
