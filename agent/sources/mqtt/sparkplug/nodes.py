"""This module follows the sessions of Sparkplug edge nodes.

A birth gives the name, alias, data type and unit of each metric of a node or of one of its devices, and data
may then give only the alias and the value. A node's birth ends all that it and its devices said before.
Its death is its MQTT will, which may arrive after the next birth, so it counts only if its `bdSeq` is that
of the last birth.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from edgewatch.agent.formats.named import NamedRecord
from edgewatch.agent.sources.mqtt.payloads import MAX_BATCH_VALUES, require_at_most
from edgewatch.agent.sources.mqtt.sparkplug.metrics import Metric, read_metrics
from edgewatch.agent.traits import AVAILABILITY, OFFLINE, ONLINE
from edgewatch.agent.values.json_text import MAX_NESTING
from edgewatch.agent.values.units import known_unit

_NAMESPACE = "spBv1.0"
_CERTIFICATES = "$sparkplug/certificates/"
"""A broker that is aware of Sparkplug retains each birth under this prefix."""
_NO_MEASUREMENTS = ("bdSeq", "Node Control/", "Device Control/")
_MAX_NAME_LENGTH = 256
_MOST_KEPT = 50_000
"""This many metrics, devices and nodes are remembered in all. Past that, the quietest node is forgotten."""
_REBIRTH_S = 60.0
"""A node is asked for its births at most this often. Shorter mends a lost request sooner."""


class Topic(NamedTuple):
    group: str
    kind: str
    """This is the message type, such as `NBIRTH` or `DDATA`."""
    node: str
    device: str
    is_copy: bool
    """Whether it is the broker's copy of a birth."""

    @property
    def changes_session(self) -> bool:
        return self.kind in ("NBIRTH", "DBIRTH", "NDEATH", "DDEATH")

    @property
    def commands(self) -> str:
        """The node takes its commands on this topic."""
        return f"{_NAMESPACE}/{self.group}/NCMD/{self.node}"


def parse_topic(topic: str) -> Topic | None:
    """Return the parts of a topic in Sparkplug's namespace. A host's STATE has no kind."""
    namespace, *levels = topic.removeprefix(_CERTIFICATES).split("/")
    if namespace != _NAMESPACE:
        return None
    if len(levels) < 3 or len(topic) > 1000:
        return Topic("", "", "", "", is_copy=False)
    return Topic(levels[0], levels[1], levels[2], "/".join(levels[3:]), topic.startswith(_CERTIFICATES))


class Definition(NamedTuple):
    name: str
    datatype: int = 0
    unit: str = ""


class Heard(NamedTuple):
    records: list[NamedRecord]
    """Their senders are a group, a node and perhaps a device."""
    unborn: int = 0
    """This counts the metrics that cannot be read without their birth."""


@dataclass
class _Node:
    bd_seq: int | None = None
    devices: dict[str, dict[str | int, Definition]] = field(default_factory=dict)
    """This gives each device's metrics by name and by alias. The node's own are under ""."""
    size: int = 1
    is_current: bool = False
    """Whether its birth came over this connection. If not, a later one may have been missed."""
    asked_at: float | None = None


class Nodes:
    def __init__(self) -> None:
        self._nodes: dict[tuple[str, str], _Node] = {}
        self._size = 0

    def read(self, topic: Topic, payload: bytes) -> Heard:
        """Take a message, or raise `ValueError`. Commands and the states of hosts say nothing."""
        if not topic.changes_session and topic.kind not in ("NDATA", "DDATA"):
            return Heard([])
        metrics = read_metrics(payload)
        node = self._node(topic)
        bd_seq = next((metric.integer for metric in metrics if metric.name == "bdSeq"), None)
        if topic.kind == "NDEATH":
            is_stale = None not in (bd_seq, node.bd_seq) and bd_seq != node.bd_seq
            return Heard(
                [] if is_stale else [_said(topic, name, OFFLINE) for name in {"": {}} | node.devices]
            )
        if topic.kind == "DDEATH":
            return Heard([_said(topic, topic.device, OFFLINE)])
        if not topic.changes_session:
            return _heard(topic, metrics, node.devices.get(topic.device, {}))
        definitions: dict[str | int, Definition] = {}
        for metric, definition in _walk(metrics, {}):
            if definition and len(definitions) < 2 * MAX_BATCH_VALUES:
                definitions[definition.name] = definition
                if metric.alias is not None:
                    definitions[metric.alias] = definition
        if topic.kind == "NBIRTH":
            node.bd_seq, node.is_current = bd_seq, True
            if not topic.is_copy:  # Copies come in any order.
                self._resize(node, 1 - node.size)
                node.devices.clear()
        known = len(node.devices[topic.device]) + 1 if topic.device in node.devices else 0
        node.devices[topic.device] = definitions
        self._resize(node, len(definitions) + 1 - known)
        return Heard([_said(topic, topic.device, ONLINE), *_heard(topic, metrics, definitions).records])

    def wants_birth(self, topic: Topic, heard: Heard, now: float) -> bool:
        """Return whether to ask the node of a data message for its births now."""
        node = self._nodes.get((topic.group, topic.node))
        if not node or topic.kind not in ("NDATA", "DDATA") or (node.is_current and not heard.unborn):
            return False
        if node.asked_at is not None and now - node.asked_at < _REBIRTH_S:
            return False
        node.asked_at = now
        return True

    def reconnect(self) -> None:
        """Allow for births that were missed. Aliases seldom change, so they stay in use."""
        for node in self._nodes.values():
            node.is_current, node.bd_seq, node.asked_at = False, None, None

    def _node(self, topic: Topic) -> _Node:
        """Return a topic's node, which becomes the last to be forgotten."""
        known = self._nodes.pop(key := (topic.group, topic.node), None)
        node = self._nodes[key] = known or _Node(size=0)
        self._resize(node, 0 if known else 1)
        return node

    def _resize(self, node: _Node, change: int) -> None:
        node.size += change
        self._size += change
        while self._size > _MOST_KEPT:
            self._size -= self._nodes.pop(next(iter(self._nodes))).size


def _walk(
    metrics: list[Metric], born: dict[str | int, Definition], parent: str = "", depth: int = 0
) -> Iterator[tuple[Metric, Definition | None]]:
    """Yield each metric and each member of a template, with its definition if its name is known."""
    for metric in metrics:
        name = metric.name and parent + metric.name
        known = born.get(name or (-1 if metric.alias is None else metric.alias), Definition(name))
        if not known.name:
            yield metric, None
        elif len(known.name) <= _MAX_NAME_LENGTH:
            unit = known_unit(metric.unit) or metric.unit[:16] or known.unit
            yield metric, Definition(known.name, metric.datatype or known.datatype, unit)
            if metric.is_current and depth < MAX_NESTING:
                yield from _walk(metric.members(), born, f"{known.name}/", depth + 1)


def _heard(topic: Topic, metrics: list[Metric], born: dict[str | int, Definition]) -> Heard:
    """Make records of the metrics. One that comes again in a message begins another record."""
    rows: list[tuple[dict[str, float], dict[str, str]]] = []
    unborn = count = 0
    for metric, definition in _walk(metrics, born):
        if not metric.is_current or (definition and definition.name.startswith(_NO_MEASUREMENTS)):
            continue
        if not definition or (values := metric.values(definition.datatype)) is None:
            unborn += 1
            continue
        require_at_most(count := count + len(values), MAX_BATCH_VALUES, "values")
        stem = definition.name.replace(".", "_").strip("/").replace("/", ".")
        for ending, value in values.items():
            if not rows or stem + ending in rows[-1][0]:
                rows.append(({}, {}))
            rows[-1][0][stem + ending] = value
            rows[-1][1][stem + ending] = definition.unit
    records = [NamedRecord(_sender(topic, topic.device), samples) for samples, _ in rows]
    for record, (_, units) in zip(records, rows, strict=True):
        record.units = units
    return Heard(records, unborn)


def _said(topic: Topic, device: str, availability: float) -> NamedRecord:
    return NamedRecord(_sender(topic, device), {AVAILABILITY.removeprefix("."): availability})


def _sender(topic: Topic, device: str) -> tuple[str, ...]:
    return (topic.group, topic.node, device) if device else (topic.group, topic.node)
