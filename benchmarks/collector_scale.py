"""Times each page and API call over HTTP, with 1,000 nodes and a million stored alerts.

The data is simulated. Each request is made five times; the table shows the median and the slowest.
"""

import argparse
import contextlib
import http.client
import itertools
import multiprocessing
import random
import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.harness.network import free_port
from benchmarks.harness.samples import add_vitals
from edgewatch.collector.ingest import telemetry
from edgewatch.collector.ingest.broker import embedded_broker
from edgewatch.collector.nodes.node import Node
from edgewatch.collector.service import collecting
from edgewatch.collector.settings import CollectorSettings
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.status import Status
from edgewatch.transports.messages.telemetry import Context, Vitals
from edgewatch.transports.messages.topics import Origin

NODES = 1000
SPAN_S = 80 * 86_400
REPEATS = 5
TARGET_MS = 200
ORIGINS = [Origin(f"site-{k % 10}", f"node-{k}") for k in range(NODES)]
SERIES = ["host.cpu.percent", "host.memory.percent", *(f"plant.sensor-{k}" for k in range(40))]
DETECTORS = ("novelty", "limit", "joint", "stuck", "signature")


def alerts(count, now):
    """Yield episodes of two alerts. Half come from one node, and each node's last is left open."""
    rng, last = random.Random(0), dict.fromkeys(ORIGINS, 0)
    senders = [ORIGINS[0] if k % 2 else rng.choice(ORIGINS) for k in range((count - NODES) // 2)]
    for k, origin in enumerate(senders + ORIGINS):
        when, episode = now - SPAN_S * (1 - k / (len(senders) + NODES)), last[origin] + 1
        series, detector = (rng.choice(SERIES), rng.choice(DETECTORS)) if k else ("rare", "rare")
        fields = {"time": when, "episode": episode, "detector": detector, "series": series}
        fields |= {"value": rng.random(), "expected": 0.1, "score": 1.5}
        for state in ("firing", "resolved")[: 2 if k < len(senders) else 1]:
            last[origin] += 1
            severity = "info" if state == "resolved" else rng.choice(["warning", "critical"])
            yield origin, Alert(id=f"0a1b2c-{last[origin]}", state=state, severity=severity, **fields)


def fill(path, count, now):
    with contextlib.closing(Store(path)) as store:
        with store.transaction() as database:
            database.execute("PRAGMA cache_size = -400000")
            for origin, alert in alerts(count, now):
                store._insert(database, origin, alert, alert.time)  # `add_alert` would commit each.
        node = Node(Status("online", sources={"host": "ok", "plant": "ok"}), heard=now)
        store.save_nodes(dict.fromkeys(ORIGINS, node.facts()))
        for origin, messages in zip(ORIGINS, [5760, *[20] * (NODES - 1)], strict=True):  # 5,760 is two days.
            for when in range(int(now) - 30 * messages, int(now), 30):
                summaries = {name: (1, 2 + random.random(), 4) for name in SERIES[:2]}
                add_vitals(store, origin, Vitals(when, summaries), when)
        points = tuple(map(float, range(200)))
        telemetry.add_context(store, ORIGINS[0], Context("0a1b2c-1", now, points, points, (0, 9), (5,)), now)


def queries(count, now):
    common = ["site=site-0", "node=node-0", "state=firing", "severity=info", "detector=limit"]
    common += [f"series={SERIES[0]}", f"since={now - SPAN_S / 2}", f"until={now - SPAN_S / 2}"]
    rare = [
        "node=node-7",
        "series=rare",
        "detector=rare",
        f"since={now - 3600}",
        f"until={now - SPAN_S + 3600}",
    ]
    absent = [f"{name}=absent" for name in ("site", "node", "state", "severity", "detector", "series")]
    absent += [f"since={now + 1e6}", "until=1", "site=site-1&node=node-0", "state=resolved&severity=critical"]
    absent += ["site=site-1&state=absent", "site=site-0&node=node-0&state=firing&severity=info"]
    for query in "", *common, *rare, *absent:
        yield from (query, f"{query}&cursor={count // 2}", f"{query}&cursor=200")
    yield from map("&".join, itertools.combinations(common, 2))
    yield "&".join(common)


def requests(count, now):
    alert, node = "alerts/site-0/node-0/0a1b2c-1", "nodes/site-0/node-0"
    paths = ["/", f"/{alert}", f"/{node}", "/nodes/site-7/node-7", "/metrics", "/healthz", "/api/nodes"]
    paths += [f"/api/{alert}", f"/api/{node}", f"/api/{node}/vitals?since=0"]
    paths += [f"/{node}?span=2d", "/api/alerts?limit=1000", "/api/alerts.csv?limit=1000"]
    paths += [f"{base}?{query}" for query in queries(count, now) for base in ("/alerts", "/api/alerts")]
    yield from ((path, None) for path in paths)
    for action, body in (
        ("acknowledge", "{}"),
        ("verdict", '{"verdict":"real"}'),
        ("silence", '{"seconds":60}'),
    ):
        yield f"/api/{alert}/{action}", body


def time_ms(port, path, body):
    start = time.perf_counter()
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("POST" if body else "GET", path, body, {"Content-Type": "application/json"})
        response = connection.getresponse()
        text = response.read()
    if response.status != 200:
        raise SystemExit(f"{path} answered {response.status}: {text[:200]}")
    return 1000 * (time.perf_counter() - start)


def serve_broker(pipe):
    with embedded_broker() as mqtt:
        pipe.send(mqtt)
        pipe.recv()


@contextlib.contextmanager
def broker_apart():
    """Run the broker in a process of its own, as a fleet's broker is."""
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.Process(target=serve_broker, args=(theirs,), daemon=True).start()
    yield ours.recv()
    ours.send("stop")


def measure(path, count):
    if not path.exists():
        fill(path, count, time.time())
    with contextlib.closing(Store(path)) as store:
        now = store.nodes()[ORIGINS[0]]["heard"]
    port = free_port()
    with (
        broker_apart() as mqtt,
        collecting(CollectorSettings(listen=f"127.0.0.1:{port}"), path, mqtt) as leadership,
    ):
        leadership.subscribed.wait(30)
        for origin in ORIGINS:
            leadership.receiver.fleet.find(origin).vitals = dict.fromkeys(SERIES[:2], (1, 2, 4))
        return {
            path: [time_ms(port, path, body) for _ in range(REPEATS)] for path, body in requests(count, now)
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--alerts", type=int, default=1_000_000)
    parser.add_argument("--database", type=Path, help="keep the simulated data here, for another run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        times = measure(arguments.database or Path(folder, "collector.db"), arguments.alerts)
    print("median  slowest (ms)")
    for path in sorted(times, key=lambda path: max(times[path])):
        print(f"{statistics.median(times[path]):6.0f} {max(times[path]):8.0f}  {path}")
    slow = sum(max(each) > TARGET_MS for each in times.values())
    print(f"{slow} of {len(times)} requests ever took over {TARGET_MS} ms")
    raise SystemExit(bool(slow))


if __name__ == "__main__":
    main()
