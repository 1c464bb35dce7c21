"""This module removes a node from every table, or moves all that it has to its new name.

Either leaves the old name in `retired`. That tells the active collector to forget the node, and to ignore
the status that the broker has retained for it. Each function works inside its caller's transaction.
"""

from edgewatch.collector.storage import gaps, ledger, rollups
from edgewatch.collector.storage.backends import Database
from edgewatch.collector.storage.vitals import OF_NODE
from edgewatch.transports.messages.topics import Origin

TABLES = (
    *("nodes", "troubles", "alerts", "episodes", "folded", "clusters", "contexts", "orders"),
    *("epochs", "gaps", "vitals", "live", "unrolled", "series", "rollups", "holes"),
)
"""These tables have rows that belong to a node.

So has the ledger, which stays until retention clears it. By it the receivers are sent the ends of the node's
open episodes, and are not sent its history again should it return.
"""


def retire(database: Database, origin: Origin) -> bool:
    """Delete all of a node. Return whether there was anything."""
    count = sum(database.execute(f"DELETE FROM {table} WHERE {OF_NODE}", origin).rowcount for table in TABLES)
    if count:
        query = "INSERT INTO retired VALUES (?, ?, 0) ON CONFLICT (site, node) DO UPDATE SET forgotten = 0"
        database.execute(query, origin)
    return count > 0


def merge(database: Database, old: Origin, new: Origin, own_epoch: str) -> bool:
    """Give the old name's alerts and history to the new one. Return whether the old name had anything."""
    # What the collector held against the old name, such as its silence, ends with the name.
    query = f"UPDATE episodes SET open = 0 WHERE {OF_NODE} AND episode LIKE ?"
    database.execute(query, (*old, f"{own_epoch}-%"))
    _merge_episodes(database, old, new)
    _merge_gaps(database, old, new)
    ledger.rename(database, old, new)
    for origin in old, new:
        rollups.roll_up(database, origin)
    rollups.move(database, old, new)
    keys = {"alerts": "id", "contexts": "id", "clusters": "id"}
    if old.site == new.site:  # An incident stays with its site.
        keys["folded"] = "episode"
    for table, key in keys.items():
        twice = f"{key} IN (SELECT {key} FROM {table} WHERE {OF_NODE})"
        database.execute(f"DELETE FROM {table} WHERE {OF_NODE} AND {twice}", new + old)
    for table in "vitals", "contexts":
        ends = (f"coalesce((SELECT {end}(number) FROM {table} WHERE {OF_NODE}), 0)" for end in ("max", "min"))
        (shift,) = database.execute(f"SELECT {' - '.join(ends)} + 1", old + new).fetchone()
        query = f"UPDATE {table} SET site = ?, node = ?, number = number - ? WHERE {OF_NODE}"
        database.execute(query, (*new, shift, *old))
    moved = sum(
        database.execute(f"UPDATE {table} SET site = ?, node = ? WHERE {OF_NODE}", new + old).rowcount
        for table in (*keys, "episodes", "orders")
    )
    return retire(database, old) or moved > 0


def _merge_episodes(database: Database, old: Origin, new: Origin) -> None:
    """Of an episode under both names, keep the one that has come further, with what was said of either."""
    query = f"SELECT episode, sequence, acknowledged, verdict FROM episodes WHERE {OF_NODE}"
    earlier = {row[0]: row[1:] for row in database.execute(query, old)}
    for episode, sequence, acknowledged, verdict in database.execute(query, new).fetchall():
        if episode in earlier:
            old_sequence, old_acknowledged, old_verdict = earlier[episode]
            kept, dropped = (new, old) if sequence > old_sequence else (old, new)
            database.execute(f"DELETE FROM episodes WHERE {OF_NODE} AND episode = ?", (*dropped, episode))
            database.execute(
                f"UPDATE episodes SET acknowledged = ?, verdict = ? WHERE {OF_NODE} AND episode = ?",
                (max(acknowledged, old_acknowledged), verdict or old_verdict, *kept, episode),
            )


def _merge_gaps(database: Database, old: Origin, new: Origin) -> None:
    """Leave an id missing only if it arrived under neither name."""
    for epoch, last in database.execute(f"SELECT epoch, last FROM epochs WHERE {OF_NODE}", old).fetchall():
        gaps.expect(database, (*new, epoch), last)
        query = f"SELECT first, last FROM gaps WHERE {OF_NODE} AND epoch = ? ORDER BY last"
        first = 1
        for low, high in [*database.execute(query, (*old, epoch)), (last + 1, last)]:
            if first < low:
                gaps.fill(database, (*new, epoch), first, low - 1)
            first = high + 1
