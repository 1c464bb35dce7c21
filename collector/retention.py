"""Deletes what is old by the collector's own clock, in batches too small to hold anything else up.

The record of which ids have arrived is kept, so nothing that was deleted is asked for again.
"""

import contextlib
import sqlite3
import time
from collections.abc import Iterator
from threading import Event, Thread

import structlog

from collector.settings import CollectorSettings
from collector.store import Store

log = structlog.get_logger()

BATCH = 200
_BETWEEN_BATCHES_S, _BETWEEN_SWEEPS_S = 0.02, 60.0
_KEYS = {
    "vitals": "site, node, number",
    "contexts": "rowid",
    "orders": "number",
    "comparisons": "site, detector",
    "clusters": "site, node, id",
    "folded": "site, node, episode",
}
_OLD_ALERTS = f"""
    SELECT arrival FROM alerts INDEXED BY alerts_by_received WHERE received < ?
    AND NOT EXISTS (SELECT 1 FROM episodes WHERE episodes.arrival = alerts.arrival AND open) LIMIT {BATCH}
"""


def sweep(store: Store, settings: CollectorSettings, now: float) -> int:
    """Delete one batch of each kind, and return how many rows. An open episode keeps its latest alert."""
    with store.transaction(durable=False) as database:
        old = database.execute(_OLD_ALERTS, (now - settings.retention.total_seconds(),)).fetchall()
        database.executemany("DELETE FROM alerts WHERE arrival = ?", old)
        database.executemany("DELETE FROM episodes WHERE arrival = ?", old)
        database.execute("DELETE FROM blocks WHERE start + 4096 <= (SELECT min(arrival) FROM alerts)")
        count = len(old)
        for table, key in _KEYS.items():
            span = settings.vitals_retention if table == "vitals" else settings.retention
            batch = f"SELECT {key} FROM {table} WHERE received < ? LIMIT {BATCH}"
            query = f"DELETE FROM {table} WHERE ({key}) IN ({batch})"
            count += database.execute(query, (now - span.total_seconds(),)).rowcount
    return count


@contextlib.contextmanager
def retaining(store: Store, settings: CollectorSettings) -> Iterator[None]:
    def run() -> None:
        deleted = 1
        while not stop.wait(_BETWEEN_BATCHES_S if deleted else _BETWEEN_SWEEPS_S):
            try:
                deleted = sweep(store, settings, time.time())
            except (sqlite3.Error, OSError) as error:
                deleted = 0
                log.warning("cannot delete old data; trying again", cause=str(error))

    stop, thread = Event(), Thread(target=run, name="retention", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(5)
