"""A deployment is an agent, Mosquitto, a collector and its receivers, with a record of all that is raised."""

import getpass
import json
import re

from benchmarks.faults import judges
from benchmarks.faults.group import AGENT, STORED, ProcessGroup, read_rows, wait_at_most
from benchmarks.faults.receivers import Alertmanager, Inbox
from benchmarks.harness.network import free_port
from benchmarks.harness.processes import require_program
from benchmarks.harness.proxy import Proxy
from edgewatch.transports.messages.alert import decode

_COLLECTOR = """
[collector]
listen = "127.0.0.1:0"
database = "{database}"
incidents.enabled = false
forward = [{{ type = "webhook", url = "{webhook}" }}, {{ type = "alertmanager", url = "{alertmanager}" }}]
"""
_GONE = re.compile(rb'/([\w-]+)/backfill[^{]{0,40}(\{"v":1,"type":"gone".*?\]\]\})')
_PATIENCE_S = 40


class Deployment(ProcessGroup):
    """The agent and the collector each reach the broker through a proxy. Mosquitto keeps nothing."""

    def __init__(self, folder, postgres=None):
        super().__init__(folder)
        port = free_port()
        self.postgres = postgres
        self.proxies = {"agent": Proxy(port), "collector": Proxy(port)}
        self.proxies["collector"].on_data = self._overhear
        self.webhook = Inbox()
        self.alertmanager = Alertmanager(folder)
        self._database = postgres.create() if postgres else "c.db"
        self._nodes = {}
        self._payloads = set()
        self._gone = set()
        self.raised = []
        self.add_agent("agent", "n")
        urls = {"webhook": self.webhook.url, "alertmanager": self.alertmanager.url}
        collector = _COLLECTOR.format(database=self._database, **urls)
        self.configure("collector", "collector", self._mqtt("collector") + collector)
        broker = f"user {getpass.getuser()}\nallow_anonymous true\nlistener {port} 127.0.0.1\n"
        (folder / "broker.conf").write_text(broker)
        self.commands["broker"] = [require_program("mosquitto"), "-c", "broker.conf"]
        self.commands["alertmanager"] = self.alertmanager.command

    def start(self, name):
        """Start a program. A collector that cannot open its database exits, so it is given time for that."""
        log = self.folder / f"{name}.log"
        before = log.read_text().count("] active") if log.exists() else 0
        super().start(name)
        if name == "collector":
            wait_at_most(lambda: log.read_text().count("] active") > before, _PATIENCE_S)

    def add_agent(self, name, node):
        """Set up an agent whose state is in the folder `name`."""
        self._nodes[name] = node
        config = AGENT.format(node=node).replace(f'state_dir = "{node}"', f'state_dir = "{name}"')
        self.configure(name, "run", self._mqtt("agent") + config)

    def record(self, agent="agent"):
        """Note what is in an agent's journal. This must come before anything harms that."""
        node = self._nodes[agent]
        for (payload,) in read_rows(self.folder / agent / "journal.db", "SELECT payload FROM alerts"):
            if (node, payload) not in self._payloads:
                self._payloads.add((node, payload))
                self.raised.append(_fields(node, payload))

    def wait_until_journalled(self, value, agent="agent"):
        start = len(self.raised)

        def is_there():
            self.record(agent)
            return any(alert["value"] == value for alert in self.raised[start:])

        wait_at_most(is_there, _PATIENCE_S)

    def raise_episodes(self, count, agent="agent"):
        """Raise episodes, and leave the last one open."""
        self.wait_until_journalled(self.feed(agent, count, leave_open=True), agent)

    def end_episode(self, agent="agent"):
        self.raise_episodes(1, agent)
        self.write(agent, "0\n")
        self.wait_until_journalled(0, agent)

    def settle(self, since=0):
        """Wait until the webhook has what was raised from this index on, or that is known to be lost."""
        wanted = self.raised[since:]
        wait_at_most(
            lambda: judges.unposted(wanted, self.webhook.bodies.copy()) <= self._gone, _PATIENCE_S, 0.2
        )

    def verdict(self):
        if self.postgres:
            rows = self.postgres.execute(STORED, self._database)
        else:
            rows = read_rows(self.folder / "c.db", STORED)
        stored = [_fields(node, bytes(payload)) for node, _, payload in rows]
        told = self.alertmanager.notifications(), self.alertmanager.active()
        return judges.judge(self.raised, stored, self.webhook.bodies.copy(), self._gone.copy(), *told)

    def close(self):
        super().close()
        for each in *self.proxies.values(), self.webhook, self.alertmanager.inbox:
            each.close()

    def _mqtt(self, name):
        """The heartbeat is short, as a twin's lost episodes stay open for three of them."""
        return f'[mqtt]\nurl = "mqtt://127.0.0.1:{self.proxies[name].port}"\nheartbeat = "5s"\n'

    def _overhear(self, data):
        for node, message in _GONE.findall(data):
            gone = json.loads(message)
            numbers = (n for first, last in gone["ranges"] for n in range(first, last + 1))
            self._gone.update([(node.decode(), f"{gone['epoch']}-{n}") for n in numbers])


def _fields(node, payload):
    return decode(payload).to_map() | {"node": node}
