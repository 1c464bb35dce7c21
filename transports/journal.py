"""The journal: every alert is committed here before it is published."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from threading import Lock

from transports.alert import Alert, decode, encode
from transports.database import open_database

KEPT_ALERTS = 50_000
"""Sent alerts are kept until this many have followed them. Unsent ones are always kept."""

_APPLICATION_ID = int.from_bytes(b"EWjr")
_MIGRATIONS = (
    """
    CREATE TABLE journal (epoch TEXT NOT NULL);
    INSERT INTO journal VALUES (lower(hex(randomblob(3))));
    CREATE TABLE alerts (
        sequence INTEGER PRIMARY KEY, payload BLOB NOT NULL, sent INTEGER NOT NULL DEFAULT 0
    );
    CREATE INDEX unsent ON alerts (sequence) WHERE NOT sent
    """,
)


class Journal:
    """Safe to share between threads."""

    def __init__(self, path: Path, max_bytes: int = 16_000_000) -> None:
        self._database = open_database(path, _APPLICATION_ID, _MIGRATIONS)
        self._lock = Lock()
        self.epoch: str = self._database.execute("SELECT epoch FROM journal").fetchone()[0]
        self.last: int = self._database.execute("SELECT max(sequence) FROM alerts").fetchone()[0] or 0

    @property
    def last_id(self) -> str | None:
        return f"{self.epoch}-{self.last}" if self.last else None

    def append(self, alerts: Iterable[Alert]) -> None:
        rows = [(alert.sequence, encode(alert)) for alert in alerts]
        with self._lock:
            with self._database:
                self._database.executemany("INSERT INTO alerts (sequence, payload) VALUES (?, ?)", rows)
                self._database.execute(
                    "DELETE FROM alerts WHERE sent AND sequence <= ?", (self.last - KEPT_ALERTS,)
                )
            self.last = max([self.last, *(sequence for sequence, _ in rows)])

    def unsent(self, after: int, limit: int) -> list[Alert]:
        query = "SELECT payload FROM alerts WHERE NOT sent AND sequence > ? ORDER BY sequence LIMIT ?"
        with self._lock:
            return [decode(payload) for (payload,) in self._database.execute(query, (after, limit))]

    def since(self, sequence: int) -> Iterator[Alert]:
        """Every alert after this one, sent or not, in order."""
        query = "SELECT payload FROM alerts WHERE sequence > ? ORDER BY sequence LIMIT 500"
        while True:
            with self._lock:
                alerts = [decode(payload) for (payload,) in self._database.execute(query, (sequence,))]
            if not alerts:
                return
            yield from alerts
            sequence = alerts[-1].sequence

    def find(self, alert_id: str) -> Alert | None:
        if not (match := re.fullmatch(rf"{self.epoch}-([0-9]{{1,18}})", alert_id)):
            return None
        query = "SELECT payload FROM alerts WHERE sequence = ?"
        with self._lock:
            row = self._database.execute(query, (int(match[1]),)).fetchone()
        return decode(row[0]) if row else None

    def mark_sent(self, sequences: Iterable[int]) -> None:
        with self._lock, self._database:
            self._database.executemany(
                "UPDATE alerts SET sent = 1 WHERE sequence = ?", [(sequence,) for sequence in sequences]
            )

    def close(self) -> None:
        with self._lock:
            self._database.close()
