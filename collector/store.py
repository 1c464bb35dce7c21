"""The collector's database: each alert once, what is still missing, and what is known of each node."""

import contextlib
import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from threading import Lock
from typing import Any

from transports.alert import Alert, decode, encode
from transports.backfill import MAX_RANGES, Gaps
from transports.database import is_damage, open_or_replace
from transports.status import Epoch
from transports.topics import Origin

FILTERS = {
    **{name: f"{name} = ?" for name in ("site", "node", "state", "detector", "series", "severity")},
    "since": "time >= ?",
    "until": "time < ?",
    "cursor": "arrival < ?",
}

_APPLICATION_ID = int.from_bytes(b"EWco")
_MIGRATIONS = (
    """
    CREATE TABLE collector (session TEXT NOT NULL, epoch TEXT NOT NULL, last INTEGER NOT NULL);
    INSERT INTO collector VALUES ('edgewatch' || lower(hex(randomblob(7))), lower(hex(randomblob(4))), 0);
    CREATE TABLE alerts (
        arrival INTEGER PRIMARY KEY AUTOINCREMENT, received REAL NOT NULL,
        site TEXT NOT NULL, node TEXT NOT NULL, id TEXT NOT NULL, time REAL NOT NULL, state TEXT NOT NULL,
        detector TEXT NOT NULL, series TEXT NOT NULL, severity TEXT NOT NULL, payload BLOB NOT NULL,
        UNIQUE (site, node, id)
    );
    CREATE TABLE nodes (
        site TEXT NOT NULL, node TEXT NOT NULL, facts TEXT NOT NULL, PRIMARY KEY (site, node)
    );
    CREATE TABLE troubles (
        site TEXT NOT NULL, node TEXT NOT NULL, feature TEXT NOT NULL, episode INTEGER NOT NULL,
        PRIMARY KEY (site, node, feature)
    );
    CREATE TABLE epochs (
        site TEXT NOT NULL, node TEXT NOT NULL, epoch TEXT NOT NULL, last INTEGER NOT NULL,
        PRIMARY KEY (site, node, epoch)
    );
    CREATE TABLE gaps (
        site TEXT NOT NULL, node TEXT NOT NULL, epoch TEXT NOT NULL, first INTEGER NOT NULL,
        last INTEGER NOT NULL, PRIMARY KEY (site, node, epoch, last)
    )
    """,
)
_OF_EPOCH = "site = ? AND node = ? AND epoch = ?"

_Key = tuple[str, str, str]


class Store:
    """Safe to share between threads. Each method is one transaction, and may raise sqlite3.Error."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, Lock()
        self._database = open_or_replace(path, _APPLICATION_ID, _MIGRATIONS)
        self.session: str = self._database.execute("SELECT session FROM collector").fetchone()[0]
        """The MQTT client id under which the broker keeps this collector's messages."""

    def add_alert(self, origin: Origin, alert: Alert, received: float) -> bool:
        """Commit an alert, and note any ids that it shows to be missing. False if it was there already."""
        key = (*origin, alert.epoch)
        with self._transaction():
            self._expect(key, alert.sequence)
            self._fill(key, alert.sequence, alert.sequence)
            return self._insert(origin, alert, received)

    def expect(self, origin: Origin, epochs: Iterable[Epoch]) -> None:
        """A node says that these ids exist. Nothing is written unless that is news."""
        with self._transaction():
            for word, first, last in epochs:
                self._expect((*origin, word), last)
                self._fill((*origin, word), 1, first - 1)

    def give_up(self, origin: Origin, gone: Gaps) -> int:
        """Stop waiting for these. Return how many were missing."""
        with self._transaction():
            return sum(self._fill((*origin, gone.epoch), *span) for span in gone.ranges)

    def gaps(self, origin: Origin) -> list[Gaps]:
        """The first of what is missing, as one request for each epoch."""
        words = "SELECT DISTINCT epoch FROM gaps WHERE site = ? AND node = ? LIMIT 100"
        ranges = f"SELECT first, last FROM gaps WHERE {_OF_EPOCH} ORDER BY last LIMIT {MAX_RANGES}"
        with self._transaction() as database:
            return [
                Gaps("backfill", word, tuple(database.execute(ranges, (*origin, word))))
                for (word,) in database.execute(words, origin).fetchall()
            ]

    def add_trouble(self, origin: Origin, draft: Alert) -> Alert:
        """Number and commit an alert of the collector's own, which opens or ends a node's trouble."""
        key = (*origin, draft.feature)
        with self._transaction() as database:
            database.execute("UPDATE collector SET last = last + 1")
            epoch, sequence = database.execute("SELECT epoch, last FROM collector").fetchone()
            alert = replace(draft, id=f"{epoch}-{sequence}", episode=draft.episode or sequence)
            database.execute("DELETE FROM troubles WHERE site = ? AND node = ? AND feature = ?", key)
            if alert.state == "firing":
                database.execute("INSERT INTO troubles VALUES (?, ?, ?, ?)", (*key, alert.episode))
            self._insert(origin, alert, alert.time)
        return alert

    def alerts(self, filters: Mapping[str, str | float], limit: int) -> list[tuple[int, Origin, Alert]]:
        """The latest to arrive first, each with the cursor that continues after it."""
        where = " AND ".join(FILTERS[name] for name in filters) or "1"
        query = f"SELECT arrival, site, node, payload FROM alerts WHERE {where} ORDER BY arrival DESC LIMIT ?"
        with self._transaction() as database:
            rows = database.execute(query, (*filters.values(), limit)).fetchall()
        return [(arrival, Origin(site, node), decode(payload)) for arrival, site, node, payload in rows]

    def save_nodes(self, nodes: Mapping[Origin, Mapping[str, Any]]) -> None:
        rows = [(*origin, json.dumps(facts)) for origin, facts in nodes.items()]
        with self._transaction() as database:
            database.executemany("INSERT OR REPLACE INTO nodes VALUES (?, ?, ?)", rows)

    def nodes(self) -> dict[Origin, dict[str, Any]]:
        with self._transaction() as database:
            return {Origin(*row[:2]): json.loads(row[2]) for row in database.execute("SELECT * FROM nodes")}

    def troubles(self) -> list[tuple[Origin, str, int]]:
        """The collector's own open episodes."""
        with self._transaction() as database:
            rows = database.execute("SELECT * FROM troubles").fetchall()
        return [(Origin(site, node), feature, episode) for site, node, feature, episode in rows]

    def close(self) -> None:
        with self._lock:
            self._database.close()

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                with self._database:
                    yield self._database
            except sqlite3.Error as error:
                if is_damage(error):
                    self._database.close()
                    self._database = open_or_replace(self._path, _APPLICATION_ID, _MIGRATIONS)
                raise

    def _insert(self, origin: Origin, alert: Alert, received: float) -> bool:
        indexed = alert.id, alert.time, alert.state, alert.detector, alert.series, alert.severity
        query = "INSERT OR IGNORE INTO alerts VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
        return self._database.execute(query, (received, *origin, *indexed, encode(alert))).rowcount == 1

    def _expect(self, key: _Key, last: int) -> None:
        (known,) = self._database.execute(f"SELECT last FROM epochs WHERE {_OF_EPOCH}", key).fetchone() or [0]
        if last > known:
            self._database.execute("INSERT OR REPLACE INTO epochs VALUES (?, ?, ?, ?)", (*key, last))
            self._database.execute("INSERT INTO gaps VALUES (?, ?, ?, ?, ?)", (*key, known + 1, last))

    def _fill(self, key: _Key, first: int, last: int) -> int:
        """Cut a range out of the gaps. Return how many ids that closed."""
        where, values = f"FROM gaps WHERE {_OF_EPOCH} AND last >= ? AND first <= ?", (*key, first, last)
        touched = self._database.execute(f"SELECT first, last {where} ORDER BY last", values).fetchall()
        if touched:
            self._database.execute(f"DELETE {where}", values)
            ends = (touched[0][0], first - 1), (last + 1, touched[-1][1])
            rows = [(*key, low, high) for low, high in ends if low <= high]
            self._database.executemany("INSERT INTO gaps VALUES (?, ?, ?, ?, ?)", rows)
        return sum(min(high, last) - max(low, first) + 1 for low, high in touched)
