"""Harms two real deployments while alerts flow, and judges what a webhook and Alertmanager get.

One collector stores in SQLite and the other in PostgreSQL. The seed fixes the order and the spacing of the
faults; the scheduler adds the rest.
"""

import contextlib
import random
import shutil
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from benchmarks.faults import harms, judges
from benchmarks.faults.deployment import Deployment
from benchmarks.faults.group import wait_at_most
from benchmarks.harness import postgres

_LAST_WAIT_S = 120


def plans(faults, chance):
    """Deal out the faults, each kind as often as any other, between SQLite and PostgreSQL."""
    kinds = list(harms.ALL)
    dealt = [kind for _ in range(0, faults, len(kinds)) for kind in chance.sample(kinds, len(kinds))][:faults]
    on_sqlite, on_postgres = [], []
    for kind in dealt:
        is_free = kind in harms.ANYWHERE and len(on_postgres) < len(on_sqlite)
        (on_postgres if is_free or kind in harms.ON_POSTGRES else on_sqlite).append(kind)
    return on_sqlite, on_postgres


def run_one(folder, server, plan, episodes, seed):
    """Take one deployment through its faults, with this many episodes for each, and return the verdict."""
    chance = random.Random(seed)
    folder.mkdir()
    with contextlib.closing(Deployment(folder, server)) as deployment:
        for name in "broker", "alertmanager", "collector", "agent":
            deployment.start(name)
        deployment.end_episode()
        deployment.settle()
        with harms.stopped(deployment, "agent", gently=True):
            shutil.copytree(folder / "agent", folder / "image")
        for number, kind in enumerate(plan):
            deployment.raise_episodes(1)  # The agent is now running, and has an episode open.
            harms.ALL[kind](deployment, harms.Step(number, episodes, chance))
        while (short := 2 * episodes * len(plan) - len(deployment.raised)) > 0:
            deployment.raise_episodes(-(-short // 2))  # Samples die with the agent that was to read them.
        deployment.end_episode()
        deployment.settle()
        wait_at_most(lambda: not any(map(deployment.verdict().get, judges.FAILURES)), _LAST_WAIT_S, every_s=1)
        return deployment.verdict()


def run(folder, alerts, faults, seed):
    chance, episodes = random.Random(seed), -(-alerts // faults // 2)
    on_sqlite, on_postgres = plans(faults, chance)
    with postgres.running() as server, ThreadPoolExecutor() as pool:
        halves = [
            pool.submit(run_one, folder / "sqlite", None, on_sqlite, episodes, chance.random()),
            pool.submit(run_one, folder / "postgres", server, on_postgres, episodes, chance.random()),
        ]
        first, second = (half.result() for half in halves)
    return {**Counter(on_sqlite + on_postgres), **{name: first[name] + second[name] for name in first}}
