"""This module holds what the collector knows of one node, and finds what is wrong with it.

It does no I/O, and reads no clock.
"""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

from edgewatch.transports.common.token_bucket import TokenBucket
from edgewatch.transports.messages.status import Epoch, Status

MISSED_BEATS = 3
"""A node is silent after missing this many heartbeats. Fewer would alert sooner, and on a poor link too."""
WILL_S = 120.0
"""A node may stay offline this long, as for a restart, unless its heartbeats are missed sooner."""
LOSS_S = 3600.0
"""A `lost` episode stays open until the node has lost no more alerts for this long."""
_RUNS = 8
"""This many of a node's latest runs are remembered, to tell a twin from a restart."""
_STATUS_KEYS = frozenset(key.name for key in fields(Status))


@dataclass
class Node:
    """This is the state of one node. `heard` is Unix time; the times that end in `_at` are monotonic."""

    status: Status = field(default_factory=lambda: Status("online"))
    heard: float = 0.0
    missing: int = 0
    """This counts the alerts that never arrived, and that the node's journal no longer has."""
    troubles: dict[str, int] = field(default_factory=dict)
    """These are the collector's open episodes about the node, by feature."""
    vitals: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """These are the node's latest vitals."""
    joined: float = 0.0
    """The node has been known since this Unix time at the latest. It is 0 if that is unknown."""
    retagged: dict[str, float] = field(default_factory=dict)
    """Each tag that once had another value, as before an upgrade, has the Unix time of its change here."""
    ahead_s: float = 0.0
    """The node's clock was this far ahead of the collector's at its latest vitals."""
    rate_limit: TokenBucket = field(default_factory=lambda: TokenBucket(per_second=500, burst=5000))
    heard_at: float = -math.inf
    offline_at: float = -math.inf
    lost_at: float = -math.inf
    _beats: dict[str | None, int] = field(default_factory=dict)
    """Each remembered run has its highest heartbeat number here."""
    _returns: tuple[float, float] = (-math.inf, -math.inf)
    """These are the last two times at which an earlier run spoke again."""

    @classmethod
    def from_facts(cls, facts: dict[str, Any]) -> "Node":
        known: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in facts.items() if k in _STATUS_KEYS
        }
        known["epochs"] = tuple(Epoch(*epoch) for epoch in facts.get("epochs", ()))
        later = {key: facts.get(key, {}) for key in ("vitals", "retagged")}
        joined = facts.get("joined") or facts["heard"]
        return cls(Status(**known), facts["heard"], facts["missing"], joined=joined, **later)

    def facts(self) -> dict[str, Any]:
        """Return what is stored of the node, which `from_facts` reads back."""
        own = {"heard": self.heard, "missing": self.missing, "joined": self.joined, "retagged": self.retagged}
        return vars(self.status) | own

    def update(self, status: Status, now: float) -> None:
        """Take in a status, and note whether the node went offline, lost alerts or has a twin."""
        old = self.status
        if status.state == "offline":
            if status.run != old.run and old.run in self._beats:
                return  # The late will of an earlier run.
            if old.state == "online":
                self.offline_at = now
            if not (status.beat or status.last_id):  # A will knows no alerts.
                status = replace(old, state="offline")
        elif status.beat > self._beats.get(status.run, -1):
            if status.run != old.run and status.run in self._beats:
                self._returns = self._returns[1], now
            self._beats = dict([*self._beats.items(), (status.run, status.beat)][-_RUNS:])
        if status.lost > max(old.lost, self.missing):
            self.lost_at = now
        if status.tags != old.tags:
            changed = {name: self.heard for name, value in old.tags.items() if status.tags.get(name) != value}
            self.retagged = {
                name: at for name, at in (self.retagged | changed).items() if name in status.tags
            }
        self.status = status

    def give_up(self, count: int, now: float) -> None:
        """Count alerts that can no longer be fetched."""
        self.missing += count
        if count:
            self.lost_at = now

    def steady_until(self, now: float, listening_since: float) -> float:
        """Return the time until which the findings cannot change, unless the node is heard from."""
        allowed_s, quiet_since = self._allowed_s, max(self.heard_at, listening_since)
        limits = [start + allowed_s for start in (quiet_since, self._returns[0], listening_since)]
        limits.append(self.lost_at + LOSS_S)
        if self.status.state == "offline":
            limits.append(max(self.offline_at, quiet_since) + WILL_S)
        return min((limit for limit in limits if limit >= now), default=math.inf)

    def findings(self, now: float, listening_since: float) -> dict[str, float]:
        """Return each present trouble with its value. Silence counts only while the collector listens."""
        allowed_s = self._allowed_s
        quiet_s = now - max(self.heard_at, listening_since)
        offline_s = now - max(self.offline_at, self.heard_at, listening_since)
        found: dict[str, float] = {}
        if (
            quiet_s > allowed_s
            or (self.status.state == "offline" and offline_s > WILL_S)
            or ("silent" in self.troubles and self.heard_at < listening_since)
            or ("silent" in self.troubles and self.status.state == "offline")
        ):
            found["silent"] = quiet_s
        # A restart begins a new run, and the old one never comes back. Twins take turns.
        if now - self._returns[0] < allowed_s or (
            "twin" in self.troubles and now - listening_since < allowed_s
        ):
            found["twin"] = 2
        if self.status.journal == "failing":
            found["disk"] = 1
        if now - self.lost_at < LOSS_S:
            found["lost"] = max(self.status.lost, self.missing)
        return found

    @property
    def _allowed_s(self) -> float:
        return (MISSED_BEATS + 0.5) * self.status.heartbeat_s
