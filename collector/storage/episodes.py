"""The `episodes` table records which episodes are open, and what an operator has said of them.

Each function works inside its caller's transaction.
"""

from typing import Any

from edgewatch.collector.storage.backends import Database
from edgewatch.transports.messages.alert import Alert, decode
from edgewatch.transports.messages.status import MAX_OPEN_EPISODES, Status
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.storage.epochs import holder

ONE = "site = ? AND node = ? AND episode = ?"
"""This SQL condition picks one episode by its `key`."""


def key(origin: Origin, alert: Alert) -> tuple[str, str, str]:
    return *origin, alert.first_id


def upsert(database: Database, origin: Origin, alert: Alert, arrival: int, received: float) -> None:
    """Create or update the alert's episode.

    Backfill can bring an episode's alerts in any order. So an end is final, and else the highest sequence
    number decides.
    """
    database.execute(
        """INSERT INTO episodes (site, node, episode, began, sequence, arrival, open)
        VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (site, node, episode) DO UPDATE
        SET sequence = excluded.sequence, arrival = excluded.arrival, open = excluded.open
        WHERE excluded.open = 0 OR excluded.sequence > episodes.sequence AND NOT EXISTS (
            SELECT 1 FROM alerts WHERE alerts.arrival = episodes.arrival AND state = 'resolved')""",
        (*key(origin, alert), received, alert.sequence, arrival, alert.state == "firing"),
    )


def began(database: Database, origin: Origin, alert: Alert) -> float | None:
    """Return when the alert's episode was first stored, or None if it is unknown."""
    row = database.execute(f"SELECT began FROM episodes WHERE {ONE}", key(origin, alert)).fetchone()
    return float(row[0]) if row else None


def upsert_unfiled(database: Database) -> None:
    """Finish the migration from format 1, which SQL cannot do: an alert's episode is inside its payload."""
    query = (
        "SELECT site, node, payload, arrival, received FROM alerts WHERE arrival IN (SELECT * FROM unfiled)"
    )
    for site, node, payload, arrival, received in database.execute(query):
        upsert(database, Origin(site, node), decode(payload), arrival, received)
    database.execute("DELETE FROM unfiled WHERE 1 = 1")


def reconcile(database: Database, origin: Origin, status: Status, own_epoch: str) -> None:
    """Close the episodes that the node no longer lists, in case the alert that resolved them is lost.

    A status can lag behind an alert, so the next one may open them again.
    """
    has_a_new_journal = not status.last_id and status.journal == "ok" and status.run is not None
    if not (status.last_id or has_a_new_journal) or len(status.open_episodes) >= MAX_OPEN_EPISODES:
        return
    present, _, last = (status.last_id or f"{status.journal_epoch}-0").partition("-")
    query = "SELECT episode, sequence FROM episodes INDEXED BY open_episodes"
    for episode, latest in database.execute(
        f"{query} WHERE open = 1 AND site = ? AND node = ?", origin
    ).fetchall():
        epoch, _, number = episode.partition("-")
        moved_on = latest < int(last) if epoch == present else epoch != own_epoch
        if moved_on and int(number) not in status.open_episodes:
            database.execute(f"UPDATE episodes SET open = 0 WHERE {ONE}", (*origin, episode))
    is_firing = "(SELECT state FROM alerts WHERE alerts.arrival = episodes.arrival) = 'firing'"
    listed = [(*origin, f"{holder(status.epochs, n) or present}-{n}") for n in status.open_episodes]
    database.executemany(f"UPDATE episodes SET open = 1 WHERE {ONE} AND open = 0 AND {is_firing}", listed)


def flags(database: Database, origin: Origin, alert: Alert) -> dict[str, Any]:
    """Return whether the alert's episode is open and acknowledged, and its verdict."""
    query = f"SELECT open, acknowledged, verdict FROM episodes WHERE {ONE}"
    is_open, acknowledged, verdict = database.execute(query, key(origin, alert)).fetchone() or (0, 0, None)
    return {"open": bool(is_open), "acknowledged": bool(acknowledged), "verdict": verdict}


def count_open(database: Database) -> dict[Origin, int]:
    query = "SELECT site, node, count(*) FROM episodes INDEXED BY open_episodes WHERE open = 1 GROUP BY 1, 2"
    return {Origin(site, node): count for site, node, count in database.execute(query)}
