"""The collector's database: each alert once, and the last status of each node."""

import json
from collections.abc import Mapping
from pathlib import Path
from threading import Lock
from typing import Any

from transports.alert import Alert, decode, encode
from transports.database import open_database
from transports.status import Status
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
    CREATE TABLE collector (session TEXT NOT NULL);
    INSERT INTO collector VALUES ('edgewatch' || lower(hex(randomblob(7))));
    CREATE TABLE alerts (
        arrival INTEGER PRIMARY KEY AUTOINCREMENT, received REAL NOT NULL,
        site TEXT NOT NULL, node TEXT NOT NULL, id TEXT NOT NULL, time REAL NOT NULL, state TEXT NOT NULL,
        detector TEXT NOT NULL, series TEXT NOT NULL, severity TEXT NOT NULL, payload BLOB NOT NULL,
        UNIQUE (site, node, id)
    );
    CREATE TABLE nodes (
        site TEXT NOT NULL, node TEXT NOT NULL, state TEXT NOT NULL, last_id TEXT,
        open_episodes TEXT NOT NULL, heard REAL NOT NULL, PRIMARY KEY (site, node)
    )
    """,
)


class Store:
    """Safe to share between threads."""

    def __init__(self, path: Path) -> None:
        self._database = open_database(path, _APPLICATION_ID, _MIGRATIONS)
        self._lock = Lock()
        self.session: str = self._database.execute("SELECT session FROM collector").fetchone()[0]
        """The MQTT client id under which the broker keeps this collector's messages."""

    def add_alert(self, origin: Origin, alert: Alert, received: float) -> bool:
        """Commit an alert. False if it was there already."""
        indexed = alert.id, alert.time, alert.state, alert.detector, alert.series, alert.severity
        with self._lock, self._database:
            cursor = self._database.execute(
                "INSERT OR IGNORE INTO alerts VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (received, *origin, *indexed, encode(alert)),
            )
        return cursor.rowcount == 1

    def set_status(self, origin: Origin, status: Status, heard: float) -> None:
        """A will knows no alerts, so it changes the state alone."""
        with self._lock, self._database:
            self._database.execute(
                """
                INSERT INTO nodes VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
                    state = excluded.state, heard = excluded.heard,
                    last_id = coalesce(excluded.last_id, last_id),
                    open_episodes = iif(excluded.last_id IS NULL AND excluded.state = 'offline',
                                        open_episodes, excluded.open_episodes)
                """,
                (*origin, status.state, status.last_id, json.dumps(status.open_episodes), heard),
            )

    def alerts(self, filters: Mapping[str, str | float], limit: int) -> list[tuple[int, Origin, Alert]]:
        """The latest to arrive first, each with the cursor that continues after it."""
        where = " AND ".join(FILTERS[name] for name in filters) or "1"
        query = f"SELECT arrival, site, node, payload FROM alerts WHERE {where} ORDER BY arrival DESC LIMIT ?"
        with self._lock:
            rows = self._database.execute(query, (*filters.values(), limit)).fetchall()
        return [(arrival, Origin(site, node), decode(payload)) for arrival, site, node, payload in rows]

    def nodes(self) -> list[dict[str, Any]]:
        keys = "site", "node", "state", "last_id", "heard", "open_episodes"
        with self._lock:
            rows = self._database.execute(f"SELECT {', '.join(keys)} FROM nodes ORDER BY 1, 2").fetchall()
        return [dict(zip(keys, (*row[:-1], json.loads(row[-1])), strict=True)) for row in rows]

    def close(self) -> None:
        with self._lock:
            self._database.close()
