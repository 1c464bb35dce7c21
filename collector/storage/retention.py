"""This module rolls up the owned sites' vitals and deletes old data, by the collector's clock, in batches.

The record of which ids have arrived is kept, so nothing that was deleted is asked for again.
"""

import time
from contextlib import AbstractContextManager

from edgewatch.collector.settings import CollectorSettings
from edgewatch.collector.storage import ledger, rollups
from edgewatch.collector.storage.backends import Database
from edgewatch.collector.storage.store import Store
from edgewatch.transports.common.periodic import repeating
from edgewatch.transports.messages.topics import Origin

BATCH = 200
"""A larger batch clears a backlog sooner, and keeps pages and new alerts waiting longer for the database."""
_BETWEEN_BATCHES_S = 0.02
"""This pause lets other threads use the database while a backlog is cleared."""
_BETWEEN_SWEEPS_S = 60.0
_ROLL_UP_S = 1800.0
"""Vitals wait this long to be rolled up. Longer writes less, and leaves each chart more messages to read."""
_KEYS = {
    "vitals": "site, node, number",
    "live": "site, node, number",
    "holes": "site, node, until",
    "series": "site, node, name",
    "contexts": "site, node, number",
    "orders": "number",
    "comparisons": "site, detector",
    "clusters": "site, node, id",
    "folded": "site, node, episode",
}
_LEDGER = {
    "told": ("receiver, site, node, episode", "open = 0"),
    "settled": (
        "receiver, site, node, epoch, last",
        """NOT EXISTS (SELECT 1 FROM epochs
        WHERE (epochs.site, epochs.node, epochs.epoch) = (settled.site, settled.node, settled.epoch))""",
    ),
}
"""An old row of the ledger goes only when its episode has ended, or no node can send its alerts again."""
_OLD_ALERTS = """
    SELECT arrival, site FROM alerts INDEXED BY alerts_by_received WHERE received < ?
    AND NOT EXISTS (SELECT 1 FROM episodes WHERE episodes.arrival = alerts.arrival AND open = 1)
"""


def roll_up_next(store: Store, now: float) -> bool:
    """Roll up the vitals of one node that is due, and return whether there was one."""
    with store.transaction(durable=False) as database:
        query = f"SELECT site, node FROM unrolled WHERE received < ? AND {store.owned} LIMIT 1"
        if row := database.execute(query, (now - _ROLL_UP_S,)).fetchone():
            rollups.roll_up(database, Origin(*row))
    return row is not None


def sweep(store: Store, settings: CollectorSettings, now: float) -> int:
    """Delete one batch of each kind, and return how many rows. An open episode keeps its latest alert."""
    with store.transaction(durable=False) as database:
        query = f"{_OLD_ALERTS} AND {store.owned} LIMIT {BATCH}"
        old = database.execute(query, (now - settings.retention.total_seconds(),)).fetchall()
        ledger.count_expired(database, old)
        for table in "alerts", "episodes":
            database.executemany(f"DELETE FROM {table} WHERE arrival = ?", [row[:1] for row in old])
        database.execute("DELETE FROM blocks WHERE start + 4096 <= (SELECT min(arrival) FROM alerts)")
        count = len(old)
        spans = dict.fromkeys(("vitals", "live"), settings.vitals_retention)
        spans["series"] = max(settings.history_retention, settings.vitals_retention)
        for table, key in _KEYS.items():
            limit = now - spans.get(table, settings.retention).total_seconds()
            count += _delete(database, table, key, f"received < ? AND {store.owned}", limit)
        for table, (key, is_spent) in _LEDGER.items():
            where = f"received < ? AND {is_spent} AND {store.owned}"
            count += _delete(database, table, key, where, now - settings.retention.total_seconds())
        for width_s in rollups.WIDTHS_S:
            kept_s = settings.history_retention.total_seconds()
            if width_s == rollups.WIDTHS_S[0]:
                kept_s = min(kept_s, rollups.FINEST_KEPT_S)
            where = f"width = {width_s} AND start < ? AND {store.owned}"
            limit = int(now - kept_s) - width_s * rollups.BUCKETS
            count += _delete(database, "rollups", "site, node, series, width, start", where, limit)
    return count


def _delete(database: Database, table: str, key: str, where: str, limit: float) -> int:
    batch = f"SELECT {key} FROM {table} WHERE {where} LIMIT {BATCH}"
    return database.execute(f"DELETE FROM {table} WHERE ({key}) IN ({batch})", (limit,)).rowcount


def retaining(store: Store, settings: CollectorSettings) -> AbstractContextManager[None]:
    """Roll up and sweep on a thread for the length of the context. A backlog is cleared with short pauses.

    Nothing is swept while a roll-up is due, so no vitals are deleted before they are in the tiers.
    """

    def step() -> float | None:
        now = time.time()
        return (
            _BETWEEN_BATCHES_S if roll_up_next(store, now) or sweep(store, settings, now) >= BATCH else None
        )

    warning = "cannot delete old data; trying again"
    return repeating(
        "retention", step, _BETWEEN_SWEEPS_S, first_s=_BETWEEN_BATCHES_S, warning=warning, join_s=5
    )
