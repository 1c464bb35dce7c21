"""This module ends the episodes that are open at a receiver, and whose own end will never come."""

import time
from collections.abc import Container

from edgewatch.collector.forwarding import sequencing
from edgewatch.collector.nodes.retired import is_retired
from edgewatch.collector.storage import ledger
from edgewatch.collector.storage.ledger import Told
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.topics import Origin

_LOOK_S = 2.0
"""Orphans are looked for this often. A longer pause saves queries, and ends them later."""
_GRACE_S = 10.0
"""A status can be ahead of an end, or behind a start, by this long. Longer leaves an orphan open longer."""
_BACKFILL_S = 600.0
"""The wait is this long while alerts of the node are being fetched, as the end may be one of them."""


class Orphans:
    """An orphan is an episode that is open at the receiver, though the collector has no open one for it."""

    def __init__(self, store: Store, receiver: str) -> None:
        self._store = store
        self._receiver = receiver
        self._look_at = 0.0
        self._found_at: dict[tuple[Origin, str], float] = {}

    def steps(self, queued: Container[tuple[Origin, str]]) -> list[Told]:
        """Return what to send of the orphans that have waited long enough. `queued` have alerts on their way.

        That is an end, or first the start again if the receiver may have missed it.
        """
        if (now := time.monotonic()) < self._look_at:
            return []
        with self._store.transaction() as database:
            found = ledger.orphans(database, self._receiver, self._store.owned)
        orphans = {key: each for each in found if (key := (each.origin, each.first.id)) not in queued}
        self._found_at = {key: self._found_at.get(key, now) for key in orphans}
        steps = [
            each._replace(sent=time.time()) if each.sent == ledger.START_IN_DOUBT else end
            for key, each in orphans.items()
            if (end := self._end(each, now - self._found_at[key]))
        ]
        self._look_at = now if steps else now + _LOOK_S
        return steps

    def _end(self, episode: Told, waited_s: float) -> Told | None:
        if is_retired(self._store, episode.origin):
            return episode._replace(latest=sequencing.made_up_end(episode.first, time.time(), "retired"))
        if waited_s < _GRACE_S or (waited_s < _BACKFILL_S and self._store.gaps(episode.origin)):
            return None
        return episode._replace(latest=sequencing.made_up_end(episode.first, time.time(), "lost"))
