"""This module reads what it can from a journal that is damaged."""

import contextlib
import sqlite3
from collections.abc import Container, Iterator
from pathlib import Path
from typing import NamedTuple

from edgewatch.transports.messages.alert import Alert, decode, is_count, is_epoch
from edgewatch.transports.messages.status import Epoch
from edgewatch.transports.storage import epochs

_MOST_FAILURES = 2000
"""A scan steps over this many unreadable rows. More could reach past a larger hole, and takes longer."""
_ERRORS = sqlite3.Error, UnicodeError, MemoryError

Entry = tuple[Alert, bool]
"""An entry is an alert, and whether a broker has taken it."""


class Remains(NamedTuple):
    """This is what was saved of a journal, oldest first, with a count of the unsent alerts that were not."""

    entries: list[Entry]
    epochs: list[Epoch]
    lost: int = 0


def read_record(payload: bytes) -> Alert | None:
    """Decode a record, or return None if it is damaged, so that it does not stop the rest.

    The collector finds that alert missing, and says so.
    """
    try:
        return decode(payload)
    except (ValueError, TypeError, AttributeError):
        return None


def entries(database: sqlite3.Connection) -> list[Entry]:
    """Return the readable alerts. They are sought from both ends, since either may be damaged."""
    with contextlib.suppress(*_ERRORS):
        database.execute("PRAGMA writable_schema = ON")  # SQLite then reads a file that is cut short.
    found = dict(_scan(database, 0, 1, ()))
    found |= _scan(database, 2**62, -1, found.copy())
    return [found[position] for position in sorted(found)]


def from_file(path: Path) -> Remains:
    """Read a file that has been moved aside, and leave it as it is."""
    found: list[Entry] = []
    listed: list[Epoch] = []
    address = f"{path.absolute().as_uri()}?mode=ro"
    with contextlib.suppress(*_ERRORS), contextlib.closing(sqlite3.connect(address, uri=True)) as database:
        found = entries(database)
        rows = database.execute("SELECT epoch, first, last FROM epochs ORDER BY rowid").fetchall()
        listed = [Epoch(*row) for row in rows if is_epoch(row[0]) and all(map(is_count, row[1:]))]
    return Remains(found, epochs.merge(listed, (Epoch(a.epoch, a.sequence, a.sequence) for a, _ in found)))


def _scan(
    database: sqlite3.Connection, position: int, step: int, seen: Container[int]
) -> Iterator[tuple[int, Entry]]:
    beyond = "> ? ORDER BY position" if step > 0 else "< ? ORDER BY position DESC"
    query = f"SELECT position, epoch || '-' || sequence, payload, sent FROM alerts WHERE position {beyond}"
    for _ in range(_MOST_FAILURES):
        with contextlib.suppress(*_ERRORS):
            while row := database.execute(f"{query} LIMIT 1", (position,)).fetchone():
                if row[0] in seen:
                    return
                if (row[0] - position) * step <= 0:  # A damaged page can lead back.
                    break
                position, alert_id, payload, sent = row
                if (alert := read_record(payload)) and alert.id == alert_id:
                    yield position, (alert, bool(sent))
            else:
                return
        position += step
