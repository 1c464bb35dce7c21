"""The collector's database: each alert once, what is still missing, and what is known of each node."""

import contextlib
import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from threading import Lock
from typing import Any

from collector import episodes, search
from collector.schema import FORMAT_2, FORMAT_3
from transports.alert import Alert, decode, encode
from transports.backfill import MAX_RANGES, Gaps
from transports.database import is_damage, open_or_replace
from transports.status import Epoch, Status
from transports.topics import Origin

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
    FORMAT_2,
    FORMAT_3,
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
        self.epoch: str = self._database.execute("SELECT epoch FROM collector").fetchone()[0]
        """That of the collector's own alerts."""
        with self._transaction() as database:
            episodes.file_older(database)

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
            alert = self.add_own(database, origin, draft)
            database.execute("DELETE FROM troubles WHERE site = ? AND node = ? AND feature = ?", key)
            if alert.state == "firing":
                database.execute("INSERT INTO troubles VALUES (?, ?, ?, ?)", (*key, alert.episode))
        return alert

    def add_own(self, database: sqlite3.Connection, origin: Origin, draft: Alert) -> Alert:
        """Number and insert an alert of the collector's own, inside the caller's transaction."""
        database.execute("UPDATE collector SET last = last + 1")
        epoch, sequence = database.execute("SELECT epoch, last FROM collector").fetchone()
        alert = replace(draft, id=f"{epoch}-{sequence}", episode=draft.episode or sequence)
        self._insert(origin, alert, alert.time)
        return alert

    def alerts(self, filters: search.Filters, limit: int) -> list[tuple[int, Origin, Alert]]:
        """The latest to arrive first, each with the cursor that continues after it."""
        with self._transaction() as database:
            rows = search.find(database, filters, limit)
        return [(arrival, Origin(site, node), decode(payload)) for arrival, site, node, payload in rows]

    def alert(self, origin: Origin, alert_id: str) -> Alert | None:
        rows = self._read(
            "SELECT payload FROM alerts WHERE site = ? AND node = ? AND id = ?", *origin, alert_id
        )
        return decode(rows[0][0]) if rows else None

    def after(self, arrival: int, limit: int) -> list[tuple[int, Origin, Alert]]:
        """In order of arrival."""
        query = "SELECT arrival, site, node, payload FROM alerts WHERE arrival > ? ORDER BY arrival LIMIT ?"
        return [(row[0], Origin(*row[1:3]), decode(row[3])) for row in self._read(query, arrival, limit)]

    def newest_arrival(self) -> int:
        return int(self._read("SELECT max(arrival) FROM alerts")[0][0] or 0)

    def open_alerts(self) -> list[tuple[Origin, Alert, float]]:
        """The latest alert of each open episode, and when the first of them was received."""
        query = """SELECT alerts.site, alerts.node, payload, began
            FROM episodes INDEXED BY open_episodes CROSS JOIN alerts USING (arrival) WHERE open"""
        return [
            (Origin(site, node), decode(payload), began) for site, node, payload, began in self._read(query)
        ]

    def reconcile(self, origin: Origin, status: Status) -> None:
        with self._transaction() as database:
            episodes.reconcile(database, origin, status, self.epoch)

    def bookmark(self, name: str) -> int | None:
        rows = self._read("SELECT arrival FROM bookmarks WHERE name = ?", name)
        return rows[0][0] if rows else None

    def set_bookmark(self, name: str, arrival: int) -> None:
        with self._transaction() as database:
            database.execute("INSERT OR REPLACE INTO bookmarks VALUES (?, ?)", (name, arrival))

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
    def transaction(self, durable: bool = True) -> Iterator[sqlite3.Connection]:
        """For modules with tables of their own. What is not `durable` may be undone by a power cut."""
        with self._transaction() as database:
            if durable:
                yield database
                return
            database.execute("PRAGMA synchronous = NORMAL")
            try:
                with database:
                    yield database
            finally:
                database.execute("PRAGMA synchronous = FULL")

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

    def _read(self, query: str, *values: object) -> list[Any]:
        with self._transaction() as database:
            return database.execute(query, values).fetchall()

    def _insert(self, origin: Origin, alert: Alert, received: float) -> bool:
        indexed = alert.id, alert.time, alert.state, alert.detector, alert.series, alert.severity
        query = "INSERT OR IGNORE INTO alerts VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
        cursor = self._database.execute(query, (received, *origin, *indexed, encode(alert)))
        if is_new := cursor.rowcount == 1:
            episodes.file(self._database, origin, alert, cursor.lastrowid or 0, received)
        return is_new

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
