"""This module tells a renamed node from a cloned one. It does no I/O, and reads no clock.

Both show as a new name with the journal of a known one. After a rename the old name is never heard again,
while the original of a clone is alive, or soon will be.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from edgewatch.collector.nodes.node import Node
from edgewatch.transports.messages.status import Status
from edgewatch.transports.messages.topics import Origin

WAIT_S = 60.0
"""The old name has this long to show itself. Longer lets an original boot later, and delays each merge."""
_RECENT_S = 30 * 86_400
"""A name that has been away for longer is not merged, as two journals can have the same epoch by chance."""


class _Suspicion(NamedTuple):
    old: Origin
    epoch: str
    since: float


class Renames:
    """This follows which names have which journals. The times called `now` are monotonic."""

    def __init__(self, nodes: Mapping[Origin, Node]) -> None:
        self._nodes = nodes
        self._holders: defaultdict[str, set[Origin]] = defaultdict(set)
        """Each epoch has the names whose journals have ended in it. Only those can be continued."""
        self._suspicions: dict[Origin, _Suspicion] = {}
        for origin, node in nodes.items():
            if epoch := _latest(node.status):
                self._holders[epoch].add(origin)

    def on_status(self, origin: Origin, now: float) -> Origin | None:
        """Look at a node's new status. Return the name that it may have had, which should be polled."""
        node, suspect = self._nodes[origin], None
        for epoch, last in _last_ids(node.status).items():
            if epoch not in self._holders and epoch != _latest(node.status):
                continue
            holders = self._holders[epoch]
            if origin not in holders and len(holders) == 1 and node.status.state == "online":
                (name,) = holders
                old = self._nodes.get(name)
                if old and _is_continued(old.status, epoch, last) and node.heard - old.heard < _RECENT_S:
                    self._suspicions[origin] = _Suspicion(suspect := name, epoch, now)
            holders.add(origin)
        return suspect

    def is_undecided(self, origin: Origin, now: float) -> bool:
        """Return whether the node's earlier alerts may yet turn out to be stored under another name."""
        return origin in self._suspicions and now - self._suspicions[origin].since < WAIT_S

    def due(self, now: float) -> list[tuple[Origin, Origin]]:
        """Return the old and new name of each node that is now known to have been renamed."""
        found = []
        for new, (name, epoch, since) in list(self._suspicions.items()):
            old = self._nodes.get(name)
            if not old or new not in self._nodes or old.heard_at >= since or len(self._holders[epoch]) > 2:
                del self._suspicions[new]
            elif now - since >= WAIT_S and (old.status.state == "offline" or "silent" in old.troubles):
                found.append((name, new))
        return found

    def merged(self, old: Origin, new: Origin) -> None:
        del self._suspicions[new]
        for holders in self._holders.values():
            holders.discard(old)


def _is_continued(old: Status, epoch: str, last: int) -> bool:
    """Return whether a journal that reaches this id has all of the old one. A clone's soon has not."""
    return _latest(old) == epoch and last >= _last_ids(old)[epoch]


def _latest(status: Status) -> str | None:
    return status.epochs[-1].id if status.epochs else status.journal_epoch


def _last_ids(status: Status) -> dict[str, int]:
    """Return the last sequence number in each of the journal's epochs."""
    empty = {status.journal_epoch: 0} if status.journal_epoch else {}
    return empty | {epoch.id: epoch.last for epoch in status.epochs}
