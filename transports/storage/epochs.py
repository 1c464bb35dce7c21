"""A journal's ids are one sequence, cut into epochs. This module does the arithmetic, with no I/O.

An epoch with no alert yet has a `last` that is one below its `first`.
"""

import os
from collections.abc import Iterable, Sequence

from edgewatch.transports.messages.status import MAX_EPOCHS, Epoch

_ALWAYS_LISTED = MAX_EPOCHS // 2
"""Every status names this many of the latest epochs. More leaves less room for the older ones' turns."""


def begin(known: Iterable[Epoch], after: int) -> Epoch:
    """Return a new epoch, whose first alert will follow this sequence number."""
    taken = {epoch.id for epoch in known}
    while (word := os.urandom(3).hex()) in taken:
        pass
    return Epoch(word, after + 1, after)


def merge(*lists: Iterable[Epoch]) -> list[Epoch]:
    """Join lists of epochs, each of which is oldest first. An epoch reaches as far as any list says."""
    merged: dict[str, Epoch] = {}
    for epoch in (epoch for epochs in lists for epoch in epochs):
        known = merged.get(epoch.id, epoch)
        merged[epoch.id] = known._replace(last=max(known.last, epoch.last, known.first - 1))
    return list(merged.values())


def lineage(epochs: Sequence[Epoch]) -> list[Epoch]:
    """Return the latest epochs through which the sequence runs on, so that no number is in two of them."""
    start = len(epochs) - 1
    while start > 0 and epochs[start - 1].last < epochs[start].first:
        start -= 1
    return list(epochs[max(start, 0) :])


def holder(epochs: Sequence[Epoch], sequence: int) -> str | None:
    """Return the epoch of the lineage that has this sequence number."""
    return next((epoch.id for epoch in lineage(epochs) if epoch.first <= sequence <= epoch.last), None)


def page(epochs: Sequence[Epoch], turn: int) -> tuple[Epoch, ...]:
    """Return as many epochs as a status holds: the latest, and older ones in turn, from new to old."""
    if len(epochs) <= MAX_EPOCHS:
        return tuple(epochs)
    older, room = epochs[:-_ALWAYS_LISTED], MAX_EPOCHS - _ALWAYS_LISTED
    end = range(len(older), 0, -room)[turn % -(-len(older) // room)]
    return (*older[max(end - room, 0) : end], *epochs[-_ALWAYS_LISTED:])
