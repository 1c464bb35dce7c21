"""Kills a server of a NATS cluster and the collector, again and again, while several agents raise alerts.

After each pair of kills the store must catch up while that server is still dead. At the end it must hold
every alert exactly once. All the processes are real. The seed fixes the spacing of the kills.
"""

import contextlib
import random
import re
import statistics
import sys
import time
from threading import Event, Thread

from benchmarks.faults import AGENT, STORED, Processes, main, read_journal, read_rows, tally
from tests.nats import running_cluster
from tests.waiting import wait_for

_EPISODE_S = 0.1
_PATIENCE_S = 180


class Fleet(Processes):
    def __init__(self, folder, cluster, nodes):
        super().__init__(folder)
        self._cluster, self._nodes, self.raised = cluster, nodes, 0
        for number, node in enumerate(nodes):
            self.configure(node, "run", cluster.toml(node, first=number % 3) + AGENT.format(node=node))
        collector = '[collector]\nlisten = "127.0.0.1:0"\ndatabase = "c.db"'
        self.configure("collector", "collector", cluster.toml("collector") + collector)

    def server_of(self, name):
        urls = re.findall(r"connected .*?(mqtts://[\d.:]+)", (self.folder / f"{name}.log").read_text())
        return self._cluster.urls.index(urls[-1])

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

    def stored(self):
        return read_rows(self.folder / "c.db", STORED)

    def catch_up(self):
        """Wait until the store has every alert raised so far, and something of every node."""

        def journalled():
            rows = self.journalled()
            return len(rows) >= raised and {row[0] for row in rows} == set(self._nodes) and set(rows)

        raised = self.raised
        due = wait_for(journalled, "the journals", _PATIENCE_S)
        wait_for(lambda: time.sleep(0.2) or due <= set(self.stored()), "the store", _PATIENCE_S)


def run(folder, agents, rounds, seed):
    chance, nodes, delays_s = random.Random(seed), [f"n{number}" for number in range(agents)], []
    with (
        running_cluster(folder, nodes) as cluster,
        contextlib.closing(Fleet(folder, cluster, nodes)) as fleet,
    ):
        for name in fleet.commands:
            fleet.start(name)
        with fleet.alerting():
            for number in range(rounds):
                fleet.catch_up()
                server = fleet.server_of("collector" if number % 2 == 0 else chance.choice(nodes))
                killed_at = time.monotonic()
                cluster.kill(server)
                time.sleep(chance.uniform(0, 1))
                fleet.kill("collector")
                fleet.start("collector")
                time.sleep(1)  # So that some alerts are raised with both dead.
                fleet.catch_up()
                delays_s.append(round(time.monotonic() - killed_at, 1))
                if number < rounds - 1:
                    cluster.start(server)
        fleet.catch_up()
        return {
            "raised": fleet.raised,
            **tally(folder, fleet.journalled(), fleet.stored()),
            "median seconds to catch up": statistics.median(delays_s),
            "most seconds to catch up": max(delays_s),
        }


if __name__ == "__main__":
    sys.exit(main(run, __doc__, agents=6, rounds=10, seed=1))
