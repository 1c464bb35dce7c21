"""This module keeps apart two alerts that have come under one id.

An agent of an earlier release numbers its alerts again when its state folder is put back or cloned. The
second alert of the id `4f09c1-7` is stored as `4f09c1r1-7`, the third as `4f09c1r2-7`, and so on.
"""

from edgewatch.collector.storage.backends import Database
from edgewatch.transports.messages.alert import Alert, decode
from edgewatch.transports.messages.topics import Origin

_MOST_MEANINGS = 100
"""Further alerts under one id are dropped, which bounds the queries that one message can cause."""
_LONGEST_STEM = 28
"""An epoch has up to 32 characters, and this leaves room for the ending."""


def distinct(database: Database, origin: Origin, alert: Alert) -> Alert:
    """Return the alert under an id that is free, or that a copy of it has. Call this in a transaction."""
    taken = _meanings(database, origin, alert.epoch, alert.sequence)
    if copy := next((each for each in taken if _essence(each) == _essence(alert)), None):
        return copy
    epoch = _epoch(alert.epoch, min(len(taken), _MOST_MEANINGS - 1))
    if alert.id == alert.first_id:
        return alert.in_epoch(epoch, epoch)
    began_in = alert.began_in or alert.epoch
    starts = [
        first
        for first in _meanings(database, origin, began_in, alert.episode)
        if first.id == first.first_id and first.detector == alert.detector
    ]
    fitting = [first for first in starts if first.series == alert.series] or starts
    return alert.in_epoch(epoch, fitting[-1].epoch if fitting else began_in)


def _meanings(database: Database, origin: Origin, epoch: str, sequence: int) -> list[Alert]:
    """Return the stored alerts that came under this id, in order of arrival."""
    found: list[Alert] = []
    query = "SELECT payload FROM alerts WHERE site = ? AND node = ? AND id = ?"
    while len(found) < _MOST_MEANINGS and (
        row := database.execute(query, (*origin, f"{_epoch(epoch, len(found))}-{sequence}")).fetchone()
    ):
        found.append(decode(row[0]))
    return found


def _epoch(epoch: str, reuses: int) -> str:
    return f"{epoch[:_LONGEST_STEM]}r{reuses}" if reuses else epoch


def _essence(alert: Alert) -> tuple[object, ...]:
    """Return the fields that every release stores, since an earlier one drops those that it does not know."""
    return alert.time, alert.state, alert.episode, alert.detector, alert.series, alert.value
