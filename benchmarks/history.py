"""Measures the size of a year of history, the time of the pages on it, and the cost of ingest.

The fleet has 1,000 simulated nodes of 20 series. `--full` of them have every tier as full as the default
retention lets it be, as copies of one node. The others have their last half hour.
"""

import argparse
import contextlib
import math
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.collector_scale import NODES, ORIGINS, REPEATS, TARGET_MS, broker_apart, time_ms
from benchmarks.harness.network import free_port
from edgewatch.collector.ingest.recorder import Recorder
from edgewatch.collector.nodes.node import Node
from edgewatch.collector.service import collecting
from edgewatch.collector.settings import CollectorSettings
from edgewatch.collector.storage import retention, rollups, vitals
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.status import Status
from edgewatch.transports.messages.telemetry import About, Vitals

DAY_S = 86_400
INTERVAL_S = 30
SERIES = [f"plant.sensor-{k}" for k in range(20)]
SPANS_S = {"1h": 3600, "6h": 6 * 3600, "2d": 2 * DAY_S, "30d": 30 * DAY_S, "365d": 365 * DAY_S}
FLEET = sorted(ORIGINS)
"""Sites fill one by one, so that a full node has full peers to be charted against."""
MODEL = FLEET[0]
COPIED = {
    "vitals": "number, received, time, names, summaries",
    "series": "name, unit, kind, received, time, value, earliest",
    "rollups": "series, width, start, buckets",
}
RNG = np.random.default_rng(0)


def message(when, **more):
    means = 20 + 5 * math.sin(when / DAY_S * math.tau) + RNG.normal(size=len(SERIES))
    return Vitals(when, {n: (x - 1, x, x + 1) for n, x in zip(SERIES, means.tolist(), strict=True)}, **more)


def fill_model(store, now):
    """Give one node two days of messages, and before those a point for every five minutes of a year."""
    about = dict.fromkeys(SERIES, About("°C", "level"))
    recent = [message(when, about=about) for when in range(now - 2 * DAY_S, now, INTERVAL_S)]
    with store.transaction() as database:
        vitals.add(database, [(MODEL, each, each.time) for each in recent])
        rollups.roll_up(database, MODEL)
        times = np.arange(now - 365 * DAY_S, now - 2 * DAY_S, 300.0)
        for name in SERIES:
            means = 20 + 5 * np.sin(times / DAY_S * math.tau) + RNG.normal(size=len(times))
            rollups.add(database, MODEL, name, np.array([times, means - 1, means, means + 1, 0 * times + 10]))
    while retention.sweep(store, CollectorSettings(), now):
        pass


def copy_model(store, origins, tables, since=0):
    """Messages are copied in turns, as they would arrive, so that one node's do not lie together."""
    with store.transaction(durable=False) as database:
        database.execute("PRAGMA cache_size = -200000")
        database.execute("CREATE TEMP TABLE copies (to_site, to_node)")
        database.executemany("INSERT INTO copies VALUES (?, ?)", origins)
        for table in tables:
            recent = f"AND time >= {since}" if table == "vitals" else ""
            database.execute(
                f"""INSERT INTO {table} SELECT to_site, to_node, {COPIED[table]}
                FROM {table} CROSS JOIN copies WHERE {vitals.OF_NODE} {recent}""",
                MODEL,
            )
        database.execute("DROP TABLE copies")


def used_bytes(store):
    with store.transaction() as database:
        query = (
            "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count"
        )
        return database.execute(f"{query}, pragma_page_size").fetchone()[0]


def fill(store, full, now):
    fill_model(store, now)
    for table in COPIED:
        before = used_bytes(store)
        copy_model(store, FLEET[1:full], [table])
        print(f"{table}: {(used_bytes(store) - before) / (full - 1) / 1e6:.2f} MB a node")
    copy_model(store, FLEET[full:], ["vitals", "series"], now - 1800)
    store.save_nodes(dict.fromkeys(ORIGINS, Node(Status("online"), heard=now).facts()))
    print(f"in all: {used_bytes(store) / 1e9:.2f} GB, with {full} of {NODES} nodes full")


def cpu_ms(work):
    start = time.process_time()
    work()
    return 1000 * (time.process_time() - start)


def measure_store(store, full, now):
    for span, seconds in SPANS_S.items():
        times = [
            cpu_ms(lambda o=origin, s=seconds: store.history(o, SERIES[0], now - s, now, 600))
            for origin in FLEET[:full]
        ]
        print(f"one series over {span}: {statistics.median(times):.1f} ms of CPU")
    recorder = Recorder(store)
    for turn in range(60):
        for origin in FLEET[:full]:
            recorder.add(origin, message(when := now + turn * INTERVAL_S), when)
    print(f"storing a message: {cpu_ms(recorder.flush) / 60 / full:.2f} ms of CPU")
    times = [cpu_ms(lambda: retention.roll_up_next(store, math.inf)) for _ in range(full)]
    print(f"rolling up a node's half hour: {statistics.median(times):.0f} ms of CPU")


def measure_pages(path, now):
    """Time the pages, and the request by which a node's page gets twelve charts. Return the slowest."""
    node, port = f"nodes/{MODEL}", free_port()
    in_view = "&".join(f"series={name}" for name in SERIES[:12])
    paths = ["/", "/api/nodes", f"/{node}", f"/api/{node}/vitals?since=0"]
    paths += [f"/{node}/charts?span={span}&{in_view}" for span in SPANS_S]
    with (
        broker_apart() as mqtt,
        collecting(CollectorSettings(listen=f"127.0.0.1:{port}"), path, mqtt) as leadership,
    ):
        leadership.subscribed.wait(30)
        for origin in ORIGINS:
            leadership.receiver.fleet.find(origin).vitals = message(now).series
        print("median  slowest  CPU (ms)")
        slowest = 0
        for each in paths:
            start = time.process_time()
            times = [time_ms(port, each, None) for _ in range(REPEATS)]
            spent = 1000 * (time.process_time() - start) / REPEATS
            print(f"{statistics.median(times):6.0f} {max(times):8.0f} {spent:4.0f}  {each.partition('&')[0]}")
            slowest = max(slowest, *times)
    return slowest


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", type=int, default=NODES, help="how many nodes have a whole year, from 2")
    full, now = parser.parse_args().full, int(time.time()) - 1800
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.closing(Store(path := Path(folder, "collector.db"))) as store:
            fill(store, full, now)
            measure_store(store, full, now)
        print(f"opening the store: {cpu_ms(lambda: Store(path).close()):.0f} ms of CPU")
        raise SystemExit(measure_pages(path, now + 1800) > TARGET_MS)


if __name__ == "__main__":
    main()
