"""The store keeps each alert once, which alerts are still missing, and what is known of each node."""

import contextlib
import copy
import hashlib
import json
import math
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from edgewatch.collector.storage import episodes, gaps, history, retirement, reused, search, vitals
from edgewatch.collector.storage.backends import Backend, Database
from edgewatch.collector.storage.backends.sqlite import Sqlite
from edgewatch.collector.storage.history import Point
from edgewatch.collector.storage.vitals import SeriesState
from edgewatch.transports.messages.alert import Alert, decode, encode
from edgewatch.transports.messages.backfill import Gaps
from edgewatch.transports.messages.status import Epoch, Status
from edgewatch.transports.messages.topics import Origin, require_name
from edgewatch.transports.storage.database import StorageError

_INSERT = """
    INSERT INTO alerts (received, site, node, id, time, state, detector, series, severity, payload)
    VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING
"""
_ONE_ALERT = "FROM alerts WHERE site = ? AND node = ? AND id = ?"


@dataclass
class Failures:
    latest: tuple[float, str] = (-math.inf, "")
    """This is the monotonic time and the message of the last transaction that failed."""


class Store:
    """The store is thread-safe. Each method is one transaction, and may raise StorageError.

    An alert's `arrival` is its number in the order in which alerts were stored.
    """

    def __init__(self, path_or_url: Path | str, sites: Iterable[str] = ()) -> None:
        """Open an SQLite file or a PostgreSQL URL. `sites` are this collector's; none means all."""
        self.sites = sorted(set(sites))
        for site in self.sites:
            require_name("sites", site)
        names = ", ".join(f"'{site}'" for site in self.sites)
        self.owned = f"site IN ({names})" if names else "1 = 1"
        """This SQL condition picks the rows of those sites."""
        self.failures = Failures()
        self._attach(_open(path_or_url))

    def _attach(self, backend: Backend) -> None:
        self._backend = backend
        self.is_shared = backend.is_shared
        self.forwarded_until = backend.forwarded_until
        self._foreign = 0, 0  # The arrivals after the first, up to the second, are all of other sites.
        with self.transaction() as database:
            episodes.upsert_unfiled(database)
            session, epoch = database.execute("SELECT session, epoch FROM collector").fetchone()
        if self.sites:
            session = "edgewatch" + hashlib.sha256(" ".join([session, *self.sites]).encode()).hexdigest()[:14]
        self.session: str = session
        """The broker keeps the messages of these sites under this MQTT client id."""
        self.epoch: str = epoch
        """The collectors' own alerts have ids in this epoch."""

    @contextlib.contextmanager
    def claim(self) -> Iterator["Store"]:
        """Become the one owner of the sites, or raise OwnedError.

        The store that this gives fails once the claim is lost.
        """
        with self._backend.claim(self.sites) as backend:
            owner = copy.copy(self)
            owner._attach(backend)
            yield owner

    def of_all_sites(self) -> "Store":
        """Return a store on the same connection whose reads take in the sites of other collectors too."""
        whole = copy.copy(self)
        whole.sites = []
        whole.owned = "1 = 1"
        return whole

    @contextlib.contextmanager
    def transaction(self, durable: bool = True) -> Iterator[Database]:
        """Begin a transaction, for a module with its own tables. A power cut may undo one not `durable`."""
        try:
            with self._backend.transaction(durable) as database:
                yield database
        except StorageError as error:
            self.failures.latest = time.monotonic(), str(error)
            raise

    def add_alert(self, origin: Origin, alert: Alert, received: float) -> Alert | None:
        """Commit an alert, and note any ids that it shows to be missing. If new, return it as stored."""
        key = (*origin, alert.epoch)
        with self.transaction() as database:
            gaps.expect(database, key, alert.sequence)
            gaps.fill(database, key, alert.sequence, alert.sequence)
            alert = reused.distinct(database, origin, alert)
            return alert if self._insert(database, origin, alert, received) else None

    def expect(self, origin: Origin, epochs: Iterable[Epoch]) -> None:
        """Note that a node says these ids exist. Nothing is written unless that is news."""
        with self.transaction() as database:
            for epoch_id, first, last in epochs:
                gaps.expect(database, (*origin, epoch_id), last)
                if first > 1:
                    gaps.fill(database, (*origin, epoch_id), 1, first - 1)

    def give_up(self, origin: Origin, gone: Gaps) -> int:
        """Stop waiting for the ids that a node no longer has. Return how many were missing."""
        with self.transaction() as database:
            return sum(gaps.fill(database, (*origin, gone.epoch), *span) for span in gone.ranges)

    def gaps(self, origin: Origin) -> list[Gaps]:
        """Return the first of a node's missing ids, as one request for each epoch."""
        with self.transaction() as database:
            return gaps.requests(database, origin)

    def with_gaps(self) -> list[Origin]:
        return [
            Origin(*row) for row in self._read(f"SELECT DISTINCT site, node FROM gaps WHERE {self.owned}")
        ]

    def add_trouble(self, origin: Origin, draft: Alert) -> Alert:
        """Number and commit an alert of the collector's own, which opens or ends a node's trouble."""
        key = (*origin, draft.feature)
        with self.transaction() as database:
            alert = self.add_own(database, origin, draft)
            database.execute("DELETE FROM troubles WHERE site = ? AND node = ? AND feature = ?", key)
            if alert.state == "firing":
                database.execute("INSERT INTO troubles VALUES (?, ?, ?, ?)", (*key, alert.episode))
        return alert

    def add_own(self, database: Database, origin: Origin, draft: Alert) -> Alert:
        """Number and insert an alert of the collector's own, inside the caller's transaction."""
        database.execute("UPDATE collector SET last = last + 1")
        epoch, sequence = database.execute("SELECT epoch, last FROM collector").fetchone()
        alert = replace(draft, id=f"{epoch}-{sequence}", episode=draft.episode or sequence)
        self._insert(database, origin, alert, alert.time)
        return alert

    def alerts(self, filters: search.Filters, limit: int) -> list[tuple[int, Origin, Alert]]:
        """Return the matching alerts, the latest first, each with the cursor that continues after it."""
        fitted = {
            name: self._backend.indexable(value) if isinstance(value, str) and name != "nodes" else value
            for name, value in filters.items()
        }
        with self.transaction() as database:
            rows = search.find(database, fitted, limit)
        return [(arrival, Origin(site, node), decode(payload)) for arrival, site, node, payload in rows]

    def alert(self, origin: Origin, alert_id: str) -> Alert | None:
        rows = self._read(f"SELECT payload {_ONE_ALERT}", *origin, alert_id)
        return decode(rows[0][0]) if rows else None

    def after(self, arrival: int, limit: int) -> list[tuple[int, Origin, Alert]]:
        """Return the owned sites' alerts after this arrival, in order. No earlier one can turn up later."""
        low, high = self._foreign
        start, newest = max(arrival, high) if arrival >= low else arrival, self.newest_arrival()
        query = f"SELECT arrival, site, node, payload FROM alerts WHERE arrival > ? AND {self.owned}"
        if not (rows := self._read(f"{query} ORDER BY arrival LIMIT ?", start, limit)):
            self._foreign = arrival, newest
        return [(row[0], Origin(*row[1:3]), decode(row[3])) for row in rows]

    def newest_arrival(self) -> int:
        return int(self._read("SELECT max(arrival) FROM alerts")[0][0] or 0)

    def open_alerts(self) -> list[tuple[Origin, Alert, float]]:
        """Return the latest alert of each open episode of the owned sites, and when its first came."""
        ours = f"SELECT arrival, began FROM episodes INDEXED BY open_episodes WHERE open = 1 AND {self.owned}"
        query = f"""SELECT site, node, payload, began
            FROM ({ours}) AS ours CROSS JOIN alerts WHERE alerts.arrival = ours.arrival"""
        return [
            (Origin(site, node), decode(payload), began) for site, node, payload, began in self._read(query)
        ]

    def reconcile(self, origin: Origin, status: Status) -> None:
        with self.transaction() as database:
            episodes.reconcile(database, origin, status, self.epoch)

    def bookmark(self, name: str) -> int | None:
        """Return the arrival that a forwarder has reached, or None if the forwarder is new.

        It is kept for each site, so that sites can be shared out anew. The site furthest behind decides.
        """
        rows = self._read("SELECT name, arrival FROM bookmarks WHERE name BETWEEN ? AND ?", name, f"{name}@~")
        whole = dict(rows).get(name)
        by_site = {
            key.removeprefix(f"{name}@"): arrival for key, arrival in rows if key.startswith(f"{name}@")
        }
        arrivals = [by_site.get(site, whole) for site in self.sites or by_site]
        return min((arrival for arrival in arrivals if arrival is not None), default=whole)

    def set_bookmark(self, name: str, arrival: int) -> None:
        with self.transaction() as database:
            self.write_bookmark(database, name, arrival)

    def write_bookmark(self, database: Database, name: str, arrival: int) -> None:
        """Set a bookmark inside the caller's transaction."""
        keys = [f"{name}@{site}" for site in self.sites] or [name]
        if not self.sites:
            database.execute("DELETE FROM bookmarks WHERE name BETWEEN ? AND ?", (f"{name}@", f"{name}@~"))
        database.executemany(
            "INSERT INTO bookmarks VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET arrival = excluded.arrival",
            [(key, arrival) for key in keys],
        )

    def save_nodes(self, nodes: Mapping[Origin, Mapping[str, Any]]) -> None:
        rows = [(*origin, json.dumps(facts)) for origin, facts in nodes.items()]
        query = (
            "INSERT INTO nodes VALUES (?, ?, ?) ON CONFLICT (site, node) DO UPDATE SET facts = excluded.facts"
        )
        with self.transaction() as database:
            database.executemany(query, rows)

    def nodes(self, where: str = "", *values: str) -> dict[Origin, dict[str, Any]]:
        """Return the facts of the owned sites' nodes, or of those that meet the SQL condition `where`."""
        rows = self._read(f"SELECT * FROM nodes WHERE {where or self.owned}", *values)
        return {Origin(site, node): json.loads(facts) for site, node, facts in rows}

    def troubles(self, where: str = "", *values: str) -> list[tuple[Origin, str, int]]:
        """Return the collector's own open episodes about the nodes that `nodes` would give."""
        rows = self._read(f"SELECT * FROM troubles WHERE {where or self.owned}", *values)
        return [(Origin(site, node), feature, episode) for site, node, feature, episode in rows]

    def series(self, origin: Origin) -> list[SeriesState]:
        """Return the latest of each series of a node, in order of name."""
        with self.transaction() as database:
            return vitals.latest(database, origin)

    def history(self, origin: Origin, series: str, start: float, end: float, points: int) -> list[Point]:
        """Return at most `points` points of a series between two times of the node's clock, in order."""
        return self.histories(origin, [series], start, end, points).get(series, [])

    def histories(
        self, origin: Origin, names: Collection[str], start: float, end: float, points: int
    ) -> dict[str, list[Point]]:
        """Return the `history` of each of these series that has one. This is faster than a call for each."""
        with self.transaction() as database:
            return history.read(database, origin, set(names), start, end, points)

    def retire(self, origin: Origin) -> bool:
        """Remove a node with its history and alerts. Return whether it was known."""
        with self.transaction() as database:
            return retirement.retire(database, origin)

    def merge(self, old: Origin, new: Origin) -> bool:
        """Give a node's history and alerts to its new name, and retire the old. Return whether it had any."""
        if old == new:
            raise ValueError(f"{old} cannot be merged into itself")
        with self.transaction() as database:
            return retirement.merge(database, old, new, self.epoch)

    def close(self) -> None:
        self._backend.close()

    def _read(self, query: str, *values: object) -> list[Any]:
        with self.transaction() as database:
            return database.execute(query, values).fetchall()

    def _insert(self, database: Database, origin: Origin, alert: Alert, received: float) -> bool:
        texts = map(self._backend.indexable, (alert.detector, alert.series, alert.severity))
        row = received, *origin, alert.id, alert.time, alert.state, *texts, encode(alert)
        if is_new := database.execute(_INSERT, row).rowcount == 1:
            (arrival,) = database.execute(f"SELECT arrival {_ONE_ALERT}", (*origin, alert.id)).fetchone()
            episodes.upsert(database, origin, alert, arrival, received)
        return is_new


def _open(path_or_url: Path | str) -> Backend:
    if isinstance(path_or_url, Path):
        return Sqlite(path_or_url)
    from edgewatch.collector.storage.backends.postgres import Postgres  # psycopg is an extra.

    return Postgres(path_or_url)
