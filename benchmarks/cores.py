"""Measures dense cores and anomalous rules on simulated fleets: `python -m benchmarks.cores [PART...]`.

The parts are `planted`, `nothing`, `limits`, `rule_limits`, `store` and `cost`. A fleet has 1,000 nodes and
14 days, unless a row says otherwise.
"""

import contextlib
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness.fleet_history import END, KINDS, SILENCE, SimulatedFleet
from edgewatch.collector.causes import cores, history, rules
from edgewatch.collector.causes.finding import Finding, TooLittleHistoryError
from edgewatch.collector.causes.history import DAY_S, HOUR_S
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.topics import Origin

SEEDS = range(1000, 1020)
NUISANCE_SEEDS = range(2000, 2010)
RULE_SERIES = "host.supply.volts"


def outages(fleet: SimulatedFleet, attendance: float = 0.9) -> None:
    """Silence much of the fleet five times."""
    fleet.plant_core(fleet.nodes, events=5, attendance=attendance, kind=SILENCE)


def nightly_job(fleet: SimulatedFleet, attendance: float = 0.3, spread_s: float = 120) -> None:
    """Make any node likely to alert at the same hour of every day."""
    for start in np.arange(fleet.since + HOUR_S, fleet.end - HOUR_S, DAY_S):
        fleet.plant_event(fleet.nodes, start, attendance, spread_s, KINDS[0])


def own_jobs(fleet: SimulatedFleet) -> None:
    """Give a fifth of the nodes a daily alert, each at a time of its own."""
    for origin in fleet.pick(len(fleet.nodes) // 5):
        for start in np.arange(fleet.since + fleet.random.uniform(0, DAY_S), fleet.end, DAY_S):
            fleet.plant_event([origin], start, 0.9, 60, KINDS[0])


def noisy_nodes(fleet: SimulatedFleet) -> None:
    """Make a few nodes alert a hundred times a day, for the same three days."""
    for origin in fleet.pick(max(len(fleet.nodes) // 100, 2)):
        for start in fleet.random.uniform(fleet.end - 3 * DAY_S, fleet.end, 300):
            fleet.add(origin, start, 60, KINDS[1])


def one_event(fleet: SimulatedFleet) -> None:
    """Make some nodes flap together for three hours, once."""
    members = fleet.pick(max(len(fleet.nodes) // 30, 3))
    for start in fleet.since + 2 * DAY_S + np.arange(0, 3 * HOUR_S, 900):
        fleet.plant_event(members, start)


NUISANCES: dict[str, Callable[[SimulatedFleet], object]] = {
    "nothing else": lambda fleet: None,
    "outages of 90%": outages,
    "outages of 50%": partial(outages, attendance=0.5),
    "a nightly job": nightly_job,
    "a nightly job over an hour": partial(nightly_job, attendance=0.9, spread_s=HOUR_S),
    "jobs of their own": own_jobs,
    "noisy nodes": noisy_nodes,
    "one shared event": one_event,
    "a tag's rise": lambda fleet: fleet.plant_rise("firmware", "1.0", fleet.end - 2 * DAY_S),
}


def plant(fleet: SimulatedFleet, sizes: Sequence[int] = (5, 10, 25), **how: float) -> list[list[Origin]]:
    """Plant cores of these sizes that have no node in common, and return their members."""
    picked = iter(fleet.pick(sum(sizes)))
    planted = [[next(picked) for _ in range(size)] for size in sizes]
    for members in planted:
        fleet.plant_core(members, **{"events": 8, **how})
    return planted


def overlap(members: Iterable[Origin], finding: Finding) -> float:
    """Return the Jaccard index of some nodes and those of a finding."""
    return len(set(members) & set(finding.nodes)) / len(set(members) | set(finding.nodes))


def score(planted: list[list[Origin]], found: list[Finding]) -> tuple[int, int, int]:
    """Return how many cores were recovered (an overlap of 0.75), how many exactly, and the other findings."""
    best = [max((overlap(members, finding) for finding in found), default=0) for members in planted]
    recovered = sum(share >= 0.75 for share in best)
    return recovered, best.count(1), len(found) - recovered


def score_rule(found: list[Finding]) -> tuple[int, int]:
    """Return whether the planted rule was recovered, and the number of other findings."""
    is_found = any(f.alerts.series == RULE_SERIES and "falls silent" in f.sentence for f in found)
    return is_found, len(found) - is_found


def planted() -> None:
    print("beside: cores recovered, exactly, others; rules recovered, others")
    for name, nuisance in NUISANCES.items():
        totals = np.zeros(5, dtype=int)
        for seed in NUISANCE_SEEDS:
            fleet = SimulatedFleet(seed)
            members = plant(fleet)
            fleet.plant_rule()
            nuisance(fleet)
            past = fleet.history()
            totals += (*score(members, cores.find(past)), *score_rule(rules.find(past)))
        print(
            f"{name}: {totals} of {3 * len(NUISANCE_SEEDS)} cores and {len(NUISANCE_SEEDS)} rules", flush=True
        )


def nothing() -> None:
    print("with no cause: [cores, rules] in fleets of 5, 10, 20 and 1,000 nodes")
    for name, nuisance in NUISANCES.items():
        totals = np.zeros((4, 2), dtype=int)
        for total, size in zip(totals, (5, 10, 20, 1000), strict=True):
            for seed in NUISANCE_SEEDS:
                fleet = SimulatedFleet(seed, nodes=size, per_day=1 if size > 20 else 4)
                nuisance(fleet)
                past = fleet.history()
                total[0] += len(cores.find(past))
                with contextlib.suppress(TooLittleHistoryError):
                    total[1] += len(rules.find(past))
        print(f"{name}: {totals.tolist()} in {len(NUISANCE_SEEDS)} fleets each", flush=True)


def limits() -> None:
    print("one core: recovered, exactly, others")
    cases: list[tuple[int, int, dict[str, float]]] = [
        *((1000, 10, {"events": events}) for events in (3, 4, 6)),
        *((1000, 10, {"attendance": share}) for share in (0.7, 0.5)),
        *((1000, 10, {"spread_s": spread_s}) for spread_s in (600, 1800)),
        *((1000, size, {}) for size in (2, 3, 100, 300)),
        *((nodes, size, {}) for nodes, size in ((5, 2), (5, 3), (10, 4), (20, 8))),
    ]
    for nodes, size, how in cases:
        totals = np.zeros(3, dtype=int)
        for seed in SEEDS:
            fleet = SimulatedFleet(seed, nodes=nodes)
            totals += score(plant(fleet, [size], **how), cores.find(fleet.history()))
        print(f"{size} of {nodes} nodes, {how}: {totals} of {len(SEEDS)}", flush=True)
    totals = np.zeros(3, dtype=int)
    for seed in SEEDS:
        fleet = SimulatedFleet(seed)
        members = fleet.pick(10)
        for start in np.arange(fleet.since + HOUR_S, fleet.end, DAY_S):
            fleet.plant_event(members, start, attendance=0.85)
        totals += score([members], cores.find(fleet.history()))
    print(f"10 nodes at the same time of every day: {totals} of {len(SEEDS)}", flush=True)
    for shared in 3, 6:
        totals = np.zeros(3, dtype=int)
        for seed in SEEDS:
            fleet = SimulatedFleet(seed)
            picked = fleet.pick(20 - shared)
            for members in (both := [picked[:10], picked[-10:]]):
                fleet.plant_core(members, events=8)
            totals += score(both, cores.find(fleet.history()))
        print(f"two of 10 that share {shared}: {totals} of {2 * len(SEEDS)}", flush=True)


def rule_limits() -> None:
    for episodes, confidence in (50, 0.9), (100, 0.9), (200, 0.75), (200, 0.5):
        totals = np.zeros(2, dtype=int)
        for seed in SEEDS:
            fleet = SimulatedFleet(seed)
            fleet.plant_rule(episodes=episodes, confidence=confidence)
            totals += score_rule(rules.find(fleet.history()))
        print(f"a rule of {episodes} episodes, confidence {confidence}: {totals} of {len(SEEDS)}", flush=True)


def store() -> None:
    fleet = SimulatedFleet(0, days=30, per_day=17)
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Store(Path(folder, "c.db"))) as stored:
        fleet.write(stored)
        began = time.process_time()
        past = history.read(stored, fleet.tags, END)
        print(f"of {stored.newest_arrival():,} alerts, read {len(past):,} episodes of {past.days:.1f} days")
        print(f"in {time.process_time() - began:.1f} s of CPU")


def cost() -> None:
    for nodes in 1000, 10_000:
        fleet = SimulatedFleet(SEEDS[0], nodes=nodes, days=30)
        members = plant(fleet, events=12)
        fleet.plant_rule(episodes=400)
        outages(fleet)
        past = fleet.history()
        for method, judge in (cores, partial(score, members)), (rules, score_rule):
            began = time.process_time()
            found = method.find(past)
            spent_s = time.process_time() - began
            tracemalloc.start()
            method.find(past)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            what = f"{nodes} nodes, {len(past):,} episodes, {method.__name__.rpartition('.')[2]}"
            print(
                f"{what}: {spent_s:.2f} s of CPU, {peak / 1e6:.0f} MB at the peak, {judge(found)}", flush=True
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (planted, nothing, limits, rule_limits, store, cost)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
