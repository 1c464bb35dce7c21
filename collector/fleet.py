"""Every node that has been heard: keeps the list, and raises the collector's own alerts about them."""

import time
from collections.abc import Callable
from typing import Any

import structlog

from collector.node import Node
from collector.store import Store
from transports.alert import Alert
from transports.text import reason
from transports.topics import Origin

log = structlog.get_logger()

MAX_NODES = 10_000
_ROUTINE = ("beat", "heard", "last_id", "epochs", "open_episodes", "warming_up")
_ROUTINE_SAVE_S = 3600.0


class Fleet:
    """`describe` is for any thread, and the rest for one."""

    def __init__(self, store: Store, announce: Callable[[Origin, Alert], None]) -> None:
        self._store, self._announce = store, announce
        self.nodes = {origin: Node.from_facts(facts) for origin, facts in store.nodes().items()}
        self._saved = {origin: node.facts() for origin, node in self.nodes.items()}
        self._save_all_at = time.monotonic() + _ROUTINE_SAVE_S
        self._overflow = Node()
        for origin, feature, episode in store.troubles():
            self.enrol(origin).troubles[feature] = episode

    def find(self, origin: Origin) -> Node:
        """All that are not on the list share one stand-in, and so one limit on their rate."""
        return self.nodes.get(origin, self._overflow)

    def enrol(self, origin: Origin) -> Node:
        if origin not in self.nodes and len(self.nodes) < MAX_NODES:
            self.nodes[origin] = Node(heard=time.time(), heard_at=time.monotonic())
            if len(self.nodes) == MAX_NODES:
                log.error("too many nodes: further ones are stored, but not watched", limit=MAX_NODES)
        return self.find(origin)

    def review(self, now: float, listening_since: float) -> None:
        for origin, node in self.nodes.items():
            found = node.findings(now, listening_since)
            for feature in sorted(found.keys() ^ node.troubles.keys()):
                self._raise(origin, node, feature, found.get(feature))
        if routine := now >= self._save_all_at:
            self._save_all_at = now + _ROUTINE_SAVE_S
        self.save(routine)

    def save(self, routine: bool) -> None:
        """A heartbeat alone is not worth a write, except now and then."""
        changed = {}
        for origin, node in self.nodes.items():
            facts, saved = node.facts(), self._saved.get(origin, {})
            if any(saved.get(key) != facts[key] for key in facts if routine or key not in _ROUTINE):
                changed[origin] = facts
        if changed:
            self._store.save_nodes(changed)
            self._saved |= changed

    def describe(self, only: Origin | None = None) -> list[dict[str, Any]]:
        return [
            origin._asdict() | node.facts() | {"troubles": sorted(node.troubles)}
            for origin, node in sorted(self.nodes.copy().items())
            if only in (None, origin)
        ]

    def _raise(self, origin: Origin, node: Node, feature: str, value: float | None) -> None:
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
        )
        alert = self._store.add_trouble(origin, draft)
        if node.troubles.pop(feature, None) is None:
            node.troubles[feature] = alert.episode
        (log.info if value is None else log.warning)(reason(alert))
        self._announce(origin, alert)
