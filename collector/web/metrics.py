"""This module reports the fleet and the collector in Prometheus's text format, version 0.0.4."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from edgewatch.collector.health import SUMMARIES, Health
from edgewatch.collector.ingest.leadership import Leadership
from edgewatch.collector.nodes.node import Node
from edgewatch.collector.web.operations import CONDITIONS, Operations
from edgewatch.transports.messages.telemetry import MAX_NAME
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.storage.database import StorageError

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
"""The library's `CONTENT_TYPE_LATEST` names version 1.0.0, which older scrapers do not know."""
MAX_SAMPLES = 10_000
"""One metric has at most this many samples. More would cover a larger fleet, and make a scrape heavier."""
_NODE = ("site", "node")


def exposition(operations: Operations, leadership: Leadership, health: Health) -> bytes:
    return generate_latest(_Scrape(operations, leadership, health))


class _Scrape(Collector):
    """This reads the metrics when asked. It is in no registry, so the library adds none of its own."""

    def __init__(self, operations: Operations, leadership: Leadership, health: Health) -> None:
        self._health = health
        self._operations = operations
        self._leadership = leadership

    def collect(self) -> Iterator[Metric]:
        yield from _of_collector(self._leadership)
        if not self._health.is_stalled:
            with contextlib.suppress(StorageError):  # The metric `problem` tells of it.
                yield from _of_fleet(self._operations, self._leadership)
                yield _undelivered(self._operations)
        failing = len(self._health.receiver_failures.current())
        yield GaugeMetricFamily(
            "edgewatch_receivers_failing", "Receivers whose last delivery failed.", failing
        )
        found = {problem.cause for problem in self._health.problems()}
        causes = (([cause], cause in found) for cause in SUMMARIES)
        yield _gauge("problem", "1 while this keeps the collector from its work.", ["cause"], causes)


def _undelivered(operations: Operations) -> Metric:
    meaning = "Alerts that a receiver will never get."
    family = CounterMetricFamily("edgewatch_alerts_undelivered_total", meaning, labels=["receiver", "cause"])
    for receiver, cause, count in operations.undelivered():
        family.add_metric([receiver, cause], count)
    return family


def _of_collector(leadership: Leadership) -> Iterator[Metric]:
    subscribed = leadership.subscribed.is_set()
    yield GaugeMetricFamily("edgewatch_subscribed", "1 while subscribed to the broker.", subscribed)
    for name, meaning, count in (
        ("alerts_received", "New alerts from nodes.", leadership.stored),
        ("messages_skipped", "Messages that could not be read.", leadership.skipped),
        ("messages_shed", "Messages dropped because a node sent too fast.", leadership.shed),
    ):
        yield CounterMetricFamily(f"edgewatch_{name}_total", meaning, count)


def _of_fleet(operations: Operations, leadership: Leadership) -> Iterator[Metric]:
    # Nodes are sorted by name, so that the same samples are left out each time there are too many.
    fleet = sorted(operations.fleet(), key=lambda node: (node["site"], node["node"]))
    nodes = {Origin(node["site"], node["node"]): node for node in fleet}
    heard = {origin: node for origin, node in nodes.items() if node["condition"] != "silent"}
    counts = Counter(node["condition"] for node in fleet)
    conditions = (([condition], counts[condition]) for condition in CONDITIONS)
    yield _gauge("nodes", "Nodes in each condition.", ["condition"], conditions)
    up = ((origin, origin in heard) for origin in nodes)
    yield _gauge("node_up", "1 unless the node is silent.", _NODE, up)
    heard_at = ((origin, node["heard"]) for origin, node in nodes.items())
    yield _gauge("node_heard_timestamp_seconds", "When the node was last heard.", _NODE, heard_at)
    episodes = ((origin, len(node["open_episodes"])) for origin, node in nodes.items())
    yield _gauge("node_open_episodes", "Open episodes in the node's last status.", _NODE, episodes)
    sources = (
        ((*origin, name), state == "ok")
        for origin, node in heard.items()
        for name, state in node["sources"].items()
        if len(name) <= MAX_NAME
    )
    yield _gauge("source_up", "1 while the source delivers samples.", (*_NODE, "source"), sources)
    known = defaultdict(Node, leadership.fleet_view.nodes())
    vitals = (
        ((*origin, name), mean) for origin in heard for name, (_, mean, _) in known[origin].vitals.items()
    )
    meaning = "The mean of the series in the node's last vitals, in its own unit."
    yield _gauge("vital", meaning, (*_NODE, "series"), vitals)


def _gauge(
    name: str, meaning: str, labels: Sequence[str], samples: Iterable[tuple[Sequence[str], float]]
) -> Metric:
    """Build a gauge from samples, each of which is the values of `labels` and a number."""
    family = GaugeMetricFamily(f"edgewatch_{name}", meaning, labels=labels)
    for label_values, value in islice(samples, MAX_SAMPLES):
        family.add_metric(label_values, value)
    return family
