"""Measures the search for a rise in a group: how soon it names one, how often it errs, and what it costs.

python -m benchmarks.causes delay [SEEDS [SEES_JOINS]] | quiet [MONTHS] | cost [ALERTS]
"""

import contextlib
import sys
import time
import urllib.request
from pathlib import Path

import numpy as np

from benchmarks.harness.fleet_history import END, KINDS, SimulatedFleet
from benchmarks.harness.network import free_port, get_json
from benchmarks.harness.rig import Rig, cpu_s, peak_mib
from edgewatch.collector.causes import rises
from edgewatch.collector.causes.history import DAY_S, HOUR_S, MAX_DAYS
from edgewatch.collector.nodes.node import Node
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.status import Status

RATES = (0.1, 0.3, 1.0)
FIRST_SEED = 1000
"""The tests use the seeds below this."""


def alerting(history, now, known):
    found = rises.find(history.between(now - MAX_DAYS * DAY_S, now), known)
    return [rise for rise in found if rise.probability >= rises.ALERT_FROM and not rise.is_over]


def delay(seeds=20, sees_joins=True):
    """Raise one firmware's rate fivefold after two weeks, at any hour of the day, and look every hour.

    A collector that was sent the history afterwards has not seen the nodes join.
    """
    for per_day in RATES:
        hours, wrong = [], 0
        for seed in range(FIRST_SEED, FIRST_SEED + seeds):
            fleet = SimulatedFleet(seed, days=16, per_day=per_day, end=END + seed * 7 * HOUR_S)
            fleet.plant_rise("firmware", "1.4", onset := fleet.end - 2 * DAY_S)
            history, named = fleet.history(), np.inf
            known = dict.fromkeys(fleet.nodes, Node(joined=fleet.since)) if sees_joins else {}
            for hour in range(1, 49):
                if found := alerting(history, onset + hour * HOUR_S, known):
                    if found[0].group.key == "firmware=1.4":
                        named = hour
                        break
                    wrong += 1
            hours.append(named)
        day, two = (sum(hour <= most for hour in hours) for most in (24, 48))
        print(
            f"{per_day} a day: of {seeds}, {day} named within a day and {two} within two; "
            f"median {np.median(hours):g} h; {wrong} looks named another group",
            flush=True,
        )


def awkward(seed, days, per_day):
    """Return the history and the nodes of a fleet with no cause, but much that could be taken for one."""
    fleet = SimulatedFleet(seed, days=days, per_day=per_day)
    random = fleet.random

    def some_time():
        return random.uniform(fleet.since, fleet.end)

    def having(key, value):
        return [origin for origin in fleet.nodes if fleet.tags[origin][key] == value]

    for origin in fleet.pick(days // 2):  # Each of these nodes alerts 40 times in a day.
        for start in some_time() + random.uniform(0, DAY_S, 40):
            fleet.add(origin, start, 60, KINDS[0])
    for _ in range(days // 15):
        fleet.plant_event(fleet.nodes[:100], some_time())  # A site's power is cut.
        start = some_time()  # The whole fleet runs at four times its rate for a day.
        for node in np.repeat(np.arange(len(fleet.nodes)), random.poisson(3 * fleet.rates)):
            fleet.add(fleet.nodes[node], start + random.uniform(0, DAY_S), 60, KINDS[1])
    for night in np.arange(fleet.since, fleet.end, DAY_S):  # One firmware has a nightly job.
        fleet.plant_event(having("firmware", "1.7"), night, 0.3, HOUR_S)
    new, installed = set(having("firmware", "1.19")), fleet.end - 20 * DAY_S
    fleet.episodes = [e for e in fleet.episodes if e.origin not in new or e.start > installed]
    return fleet.history(), {
        each: Node(joined=installed if each in new else fleet.since) for each in fleet.nodes
    }


def quiet(months=4):
    """Count the groups named in fleets with no cause. A month follows a week, with a look every 3 hours."""
    for per_day in RATES:
        named = []
        for seed in range(FIRST_SEED, FIRST_SEED + months):
            history, known = awkward(seed, 37, per_day)
            last = {}
            for now in np.arange(history.until - 30 * DAY_S, history.until, 3 * HOUR_S):
                for rise in alerting(history, now, known):
                    if rise.since > last.get(rise.group.key, 0):
                        named.append(rise.group.key)
                    last[rise.group.key] = now
        print(f"{per_day} a day: {len(named)} alerts in {months} months {named}", flush=True)


def store_fleet(fleet, database):
    """Write a simulated fleet's alerts and nodes, as a collector would have."""
    with contextlib.closing(Store(database)) as store:
        fleet.write(store)
        nodes = {origin: Node(Status("online", tags=tags), fleet.end) for origin, tags in fleet.tags.items()}
        store.save_nodes({origin: node.facts() for origin, node in nodes.items()})
        return store.newest_arrival()


def cost(alerts=1_000_000):
    """Start a collector on 90 days of alerts, and time its first search and its pages."""
    with Rig() as rig:
        fleet = SimulatedFleet(FIRST_SEED, days=89, per_day=alerts / 89 / 1900, end=time.time())
        fleet.plant_rise("firmware", "1.4", fleet.end - DAY_S / 2)
        print(f"{store_fleet(fleet, rig.folder / 'c.db'):,} alerts", flush=True)
        port = free_port()
        config = f'[mqtt]\nurl = "{rig.broker().url}"\n[collector]\nlisten = "127.0.0.1:{port}"\n'
        collector = rig.edgewatch("collector", f'{config}database = "c.db"\n')
        collector.wait_for_log("active")
        status = Path(f"/proc/{collector.popen.pid}/status")
        cpu_before_s, before_mib, during_ms = cpu_s(collector), peak_mib(status.read_text()), []
        while not (result := get_json(f"http://127.0.0.1:{port}/api/causes"))["time"]:
            during_ms.append(_page_ms(port, "/causes"))
            time.sleep(0.5)
        print(
            f"a search of {result['episodes']:,} episodes: {cpu_s(collector) - cpu_before_s:.1f} s of CPU, "
            f"{peak_mib(status.read_text()) - before_mib:.0f} MiB; "
            f"the page meanwhile: at most {max(during_ms):.0f} ms"
        )
        for path in "/causes", "/api/causes", result["findings"][0]["link"]:
            times = [_page_ms(port, path) for _ in range(20)]
            print(f"{path}: median {np.median(times):.0f} ms, at most {max(times):.0f} ms")


def _page_ms(port, path):
    began = time.perf_counter()
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"http://127.0.0.1:{port}{path}"
    ) as response:
        response.read()
    return 1000 * (time.perf_counter() - began)


if __name__ == "__main__":
    {"delay": delay, "quiet": quiet, "cost": cost}[sys.argv[1]](*map(int, sys.argv[2:]))
