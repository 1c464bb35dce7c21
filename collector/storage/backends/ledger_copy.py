"""This module keeps a copy of the ledger in a second SQLite file, which outlasts the database.

Triggers write each change to both files. On opening, the file that was written last sets the other right. So
what was forwarded is still known after the database was damaged, deleted or put back from a backup.
"""

import math
import os
import sqlite3
from pathlib import Path

import structlog

from edgewatch.transports.storage.database import open_or_replace

log = structlog.get_logger()

_APPLICATION_ID = int.from_bytes(b"EWfo")
_FORMAT_1 = """
    CREATE TABLE bookmarks_copy (name, arrival, PRIMARY KEY (name));
    CREATE TABLE settled_copy (
        receiver, site, node, epoch, first, last, received, PRIMARY KEY (receiver, site, node, epoch, last)
    );
    CREATE TABLE told_copy (
        receiver, site, node, episode, open, received, known_as, own, began, sent, first, latest,
        PRIMARY KEY (receiver, site, node, episode)
    )
"""
_KEYS = {
    "bookmarks": "name",
    "settled": "receiver, site, node, epoch, last",
    "told": "receiver, site, node, episode",
}
_LAST_WRITTEN = """SELECT coalesce(max(received), 0) FROM (
    SELECT max(received) AS received FROM settled{0} UNION ALL SELECT max(received) FROM told{0})"""


def attach(connection: sqlite3.Connection, database: Path) -> float:
    """Keep the copy in step from now on. If the ledger had to be taken from it, return its time."""
    path = Path(f"{database.resolve()}.forwarded")
    open_or_replace(path, _APPLICATION_ID, [_FORMAT_1]).close()
    if os.geteuid() == 0:  # A command run with sudo must not lock the collector's own user out.
        os.chown(path, database.stat().st_uid, database.stat().st_gid)
    connection.execute("ATTACH ? AS copy", (str(path),))
    connection.executescript("PRAGMA copy.synchronous = FULL; PRAGMA temp_store = MEMORY")
    query = f"SELECT ({_LAST_WRITTEN.format('')}), ({_LAST_WRITTEN.format('_copy')})"
    ours, copied = connection.execute(query).fetchone()
    with connection:
        if copied > ours:
            _restore(connection)
            log.warning("the database is new or older; what was forwarded is known from", file=str(path))
        elif ours > copied:
            for table in _KEYS:
                _overwrite(connection, f"{table}_copy", table)
        elif not connection.execute("SELECT 1 FROM bookmarks").fetchone():
            connection.execute("INSERT INTO bookmarks SELECT name, 0 FROM bookmarks_copy")
    for table, key in _KEYS.items():
        _follow(connection, table, key)
    return float(copied) if copied > ours else -math.inf


def _restore(connection: sqlite3.Connection) -> None:
    for table in "settled", "told":
        _overwrite(connection, table, f"{table}_copy")
    # The copy's bookmarks count the arrivals of another database.
    connection.execute("INSERT OR IGNORE INTO bookmarks SELECT name, 0 FROM bookmarks_copy")
    # A backup would give out the ids of the collector's own alerts a second time.
    used = "SELECT coalesce(max(settled.last), 0) FROM settled WHERE settled.epoch = collector.epoch"
    connection.execute(f"UPDATE collector SET last = max(last, ({used}))")


def _overwrite(connection: sqlite3.Connection, target: str, source: str) -> None:
    connection.execute(f"DELETE FROM {target}")
    connection.execute(f"INSERT INTO {target} SELECT * FROM {source}")


def _follow(connection: sqlite3.Connection, table: str, key: str) -> None:
    columns = [name for (name,) in connection.execute("SELECT name FROM pragma_table_info(?)", (table,))]

    def delete(row: str) -> str:
        return f"DELETE FROM {table}_copy WHERE ({key}) = ({row}.{key.replace(', ', f', {row}.')});"

    write = f"{delete('new')} INSERT INTO {table}_copy VALUES (new.{', new.'.join(columns)});"
    for event, action in ("INSERT", write), ("UPDATE", delete("old") + write), ("DELETE", delete("old")):
        connection.execute(f"CREATE TEMP TRIGGER {table}_{event} AFTER {event} ON {table} BEGIN {action} END")
