"""Kills a server of a NATS cluster and the active collector, again and again, while agents raise alerts.

After each pair of kills the standby must catch up while both are still dead. At the end PostgreSQL must hold
every alert exactly once. All the processes are real. The seed fixes the spacing of the kills.
"""

import contextlib
import functools
import random
import re
import statistics
import sys
import time
from threading import Event, Thread

from benchmarks.faults.group import AGENT, STORED, ProcessGroup, main, read_journal
from benchmarks.harness import postgres
from benchmarks.harness.nats import running_cluster
from benchmarks.harness.waiting import wait_for

FAILURES = ("lost", "unknown", "stored twice", "files moved aside")
_EPISODE_S = 0.5
_PATIENCE_S = 180


class ClusterDeployment(ProcessGroup):
    """This is the agents and two collectors, on a NATS cluster and one PostgreSQL database."""

    def __init__(self, folder, cluster, server, nodes):
        super().__init__(folder)
        self._cluster = cluster
        self._nodes = nodes
        self.raised = 0
        database = server.create()
        self.stored = functools.partial(server.execute, STORED, database)
        for number, node in enumerate(nodes):
            self.configure(node, "run", cluster.toml(node, first=number % 3) + AGENT.format(node=node))
        collector = f'[collector]\nlisten = "127.0.0.1:0"\ndatabase = "{database}"'
        for number, name in enumerate(("left", "right")):
            self.configure(name, "collector", cluster.toml("collector", first=number) + collector)

    def start_until(self, name, event):
        """Start a program, and wait for it to log `event`."""
        (self.folder / f"{name}.log").write_text("")
        self.start(name)
        wait_for(lambda: event in self._log(name), f'"{event}" from {name}', _PATIENCE_S)

    def server_of(self, name):
        return self._cluster.urls.index(re.findall(r"connected +broker=(\S+)", self._log(name))[-1])

    @contextlib.contextmanager
    def alerting(self):
        def feed():
            while not stop.wait(_EPISODE_S):
                for node in self._nodes:
                    self.feed(node, 1)
                    self.raised += 2

        stop, thread = Event(), Thread(target=feed)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def journalled(self):
        return [row for node in self._nodes for row in read_journal(self.folder, node)]

    def catch_up(self):
        """Wait until the store has every alert raised so far, and something of every node."""

        def journalled():
            rows = self.journalled()
            return len(rows) >= raised and {row[0] for row in rows} == set(self._nodes) and set(rows)

        raised = self.raised
        due = wait_for(journalled, "the journals", _PATIENCE_S)
        wait_for(lambda: time.sleep(0.2) or due <= set(self.stored()), "the store", _PATIENCE_S)

    def _log(self, name):
        return (self.folder / f"{name}.log").read_text()


def tally(folder, journalled, stored):
    """Count what went wrong. `journalled` and `stored` are rows of node, id and payload."""
    return {
        "journalled": len(journalled),
        "lost": len(set(journalled) - set(stored)),
        "unknown": len(set(stored) - set(journalled)),
        "stored twice": len(stored) - len({row[:2] for row in stored}),
        "files moved aside": len(list(folder.rglob("*.corrupt-*"))),
    }


def run(server, folder, agents, rounds, seed):
    chance = random.Random(seed)
    nodes = [f"n{number}" for number in range(agents)]
    delays_s = []
    with (
        running_cluster(folder, nodes) as cluster,
        contextlib.closing(ClusterDeployment(folder, cluster, server, nodes)) as fleet,
    ):
        for node in nodes:
            fleet.start(node)
        active, standby = "left", "right"
        fleet.start_until(active, "subscribed")
        with fleet.alerting():
            for number in range(rounds):
                cluster.start(*{0, 1, 2} - cluster.servers.keys())
                fleet.start_until(standby, "standing by")
                fleet.catch_up()
                cluster.kill(fleet.server_of(chance.choice(nodes) if number % 2 else active))
                killed_at = time.monotonic()
                time.sleep(chance.uniform(0, 1))
                fleet.kill(active)
                active, standby = standby, active
                time.sleep(2 * _EPISODE_S)  # So that some alerts are raised after both kills.
                fleet.catch_up()
                delays_s.append(round(time.monotonic() - killed_at, 1))
        fleet.catch_up()
        return {
            "raised": fleet.raised,
            **tally(folder, fleet.journalled(), fleet.stored()),
            "median seconds to catch up": round(statistics.median(delays_s), 1),
            "most seconds to catch up": max(delays_s),
        }


if __name__ == "__main__":
    with postgres.running() as server:
        sys.exit(main(functools.partial(run, server), __doc__, FAILURES, agents=6, rounds=10, seed=1))
