"""This module keeps the list of nodes, and raises the collector's own alerts about them."""

import heapq
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import structlog

from edgewatch.collector.nodes.node import Node
from edgewatch.collector.nodes.retired import RetiredNodes
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.sentences import reason
from edgewatch.transports.messages.topics import Origin

log = structlog.get_logger()

MAX_NODES = 20_000
"""Further nodes are not watched, which bounds the memory that made-up names can take."""
_ROUTINE = ("beat", "heard", "last_id", "epochs", "open_episodes", "warming_up")
"""A change to one of these facts is not written at once."""
_ROUTINE_SAVE_S = 3600.0
"""Routine facts are written this often.

A longer pause spares the disk, and leaves older facts after a crash.
"""
_SHARED_SAVE_S = 1.0
"""In a shared database they are written this often, because other collectors show them on their pages."""
_MOST_REVIEWED = 1000
"""One review takes at most this many overdue nodes, so that messages are still read while a whole fleet falls
silent.
"""


def load(store: Store, where: str = "", *values: str) -> dict[Origin, Node]:
    """Read the nodes of the owned sites, or those that meet the SQL condition `where`."""
    nodes = {origin: Node.from_facts(facts) for origin, facts in store.nodes(where, *values).items()}
    for origin, feature, episode in store.troubles(where, *values):
        nodes.setdefault(origin, Node(heard=time.time())).troubles[feature] = episode
    return nodes


def describe(nodes: Mapping[Origin, Node], only: Origin | None = None) -> list[dict[str, Any]]:
    return [
        origin._asdict() | node.facts() | {"troubles": sorted(node.troubles), "ahead_s": node.ahead_s}
        for origin in ([only] if only else sorted(nodes))
        if (node := nodes.get(origin))
    ]


class Fleet:
    """This tracks the nodes of the owned sites. Only `describe` is thread-safe.

    A node is looked at only when it has been heard from, or one of its time limits has run out.
    """

    def __init__(self, store: Store, announce: Callable[[Origin, Alert], None]) -> None:
        self._store = store
        self._announce = announce
        self._retired = RetiredNodes(store)
        self._retired.newly_retired()
        self.nodes = load(store)
        self._overflow = Node()
        self._listening_since = math.nan
        self._changed: set[Origin] = set()
        self._due: dict[Origin, float] = {}
        self._review_heap: list[tuple[float, Origin]] = []  # It has `_due`, and outdated entries too.
        self._saved = {origin: _urgent_facts(node) for origin, node in self.nodes.items()}
        self._unsaved: set[Origin] = set()
        self._save_every_s = _SHARED_SAVE_S if store.is_shared else _ROUTINE_SAVE_S
        self._save_all_at = time.monotonic() + self._save_every_s

    def find(self, origin: Origin) -> Node:
        """Return the node. All that are not on the list share one stand-in, and so one rate limit."""
        return self.nodes.get(origin, self._overflow)

    def enrol(self, origin: Origin) -> Node:
        """Return the node for the caller to change, adding it if it is new. It will be reviewed and saved."""
        if stand_in := self._retired.stand_in(origin):
            return stand_in
        if origin not in self.nodes and len(self.nodes) < MAX_NODES:
            self.nodes[origin] = Node(heard=time.time(), joined=time.time(), heard_at=time.monotonic())
            if len(self.nodes) == MAX_NODES:
                log.error("too many nodes: further ones are stored, but not watched", limit=MAX_NODES)
        if origin in self.nodes:
            self._changed.add(origin)
        return self.find(origin)

    def review(self, now: float, listening_since: float) -> None:
        """Save the nodes that have changed, and raise or resolve the alerts of those that are due."""
        self._follow_retirements()
        if listening_since != self._listening_since:
            self._listening_since = listening_since
            self._due = dict.fromkeys(self.nodes, now)
            self._review_heap = sorted((now, origin) for origin in self.nodes)
        self._unsaved |= self._changed
        if now >= self._save_all_at:
            self._save_all_at = now + self._save_every_s
            self.save()
        self._write(
            {
                origin
                for origin in self._changed
                if _urgent_facts(self.nodes[origin]) != self._saved.get(origin)
            }
        )
        origins, self._changed = self._changed, set()
        most = len(origins) + _MOST_REVIEWED
        while self._review_heap and self._review_heap[0][0] <= now and len(origins) < most:
            due, origin = heapq.heappop(self._review_heap)
            if self._due.get(origin) == due:
                del self._due[origin]
                origins.add(origin)
        try:
            for origin in sorted(origins):
                self._examine(origin, now)
        except BaseException:
            self._changed |= origins
            raise

    def save(self) -> None:
        """Write all that has changed, if only by a heartbeat."""
        self._write(self._unsaved | self._changed)

    def describe(self, only: Origin | None = None) -> list[dict[str, Any]]:
        return describe(self.nodes.copy(), only)

    def _follow_retirements(self) -> None:
        for origin, node in self._retired.returned().items():
            log.info("a retired node is back", node=str(origin))
            if len(self.nodes) < MAX_NODES:
                self.nodes[origin] = node
                self._changed.add(origin)
        for origin in self._retired.newly_retired():
            log.info("retired", node=str(origin))
            for known in self.nodes, self._due, self._saved:
                known.pop(origin, None)
            self._changed.discard(origin)
            self._unsaved.discard(origin)

    def _examine(self, origin: Origin, now: float) -> None:
        node = self.nodes[origin]
        found = node.findings(now, self._listening_since)
        for feature in sorted(found.keys() ^ node.troubles.keys()):
            self._raise_or_resolve(origin, node, feature, found.get(feature))
        if (due := node.steady_until(now, self._listening_since)) < self._due.get(origin, math.inf):
            self._due[origin] = due
            heapq.heappush(self._review_heap, (due, origin))

    def _write(self, origins: set[Origin]) -> None:
        if nodes := {origin: self.nodes[origin] for origin in origins}:
            shared = self._store.is_shared
            self._store.save_nodes(
                {origin: n.facts() | ({"vitals": n.vitals} if shared else {}) for origin, n in nodes.items()}
            )
            self._saved |= {origin: _urgent_facts(node) for origin, node in nodes.items()}
            self._unsaved -= origins

    def _raise_or_resolve(self, origin: Origin, node: Node, feature: str, value: float | None) -> None:
        draft = Alert(
            id="0-0",
            time=time.time(),
            state="resolved" if value is None else "firing",
            episode=node.troubles.get(feature, 0),
            detector="node",
            series=str(origin),
            value=value,
            score=0 if value is None else 1,
            severity="info" if value is None else "warning",
            feature=feature,
            ended="recovered" if value is None else None,
        )
        alert = self._store.add_trouble(origin, draft)
        if node.troubles.pop(feature, None) is None:
            node.troubles[feature] = alert.episode
        (log.info if value is None else log.warning)(reason(alert))
        self._announce(origin, alert)


def _urgent_facts(node: Node) -> list[Any]:
    """Return the facts whose change is written at once."""
    return [fact for key, fact in node.facts().items() if key not in _ROUTINE]
