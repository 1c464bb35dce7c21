"""These tables record which of each node's ids are known to exist, and which of those have not arrived.

Each function works inside its caller's transaction.
"""

from edgewatch.collector.storage.backends import Database
from edgewatch.transports.messages.backfill import MAX_RANGES, Gaps
from edgewatch.transports.messages.topics import Origin

_OF_EPOCH = "site = ? AND node = ? AND epoch = ?"
_INSERT = "INSERT INTO gaps VALUES (?, ?, ?, ?, ?)"

_Key = tuple[str, str, str]


def expect(database: Database, key: _Key, last: int) -> None:
    """Note that an epoch's ids reach `last`. Those that were not known before become a gap."""
    (known,) = database.execute(f"SELECT last FROM epochs WHERE {_OF_EPOCH}", key).fetchone() or [0]
    if last > known:
        database.execute(
            """INSERT INTO epochs VALUES (?, ?, ?, ?)
            ON CONFLICT (site, node, epoch) DO UPDATE SET last = excluded.last""",
            (*key, last),
        )
        database.execute(_INSERT, (*key, known + 1, last))


def fill(database: Database, key: _Key, first: int, last: int) -> int:
    """Cut a range out of the gaps. Return how many ids that closed."""
    where, values = f"FROM gaps WHERE {_OF_EPOCH} AND last >= ? AND first <= ?", (*key, first, last)
    touched = database.execute(f"SELECT first, last {where} ORDER BY last", values).fetchall()
    if touched:
        database.execute(f"DELETE {where}", values)
        ends = (touched[0][0], first - 1), (last + 1, touched[-1][1])
        database.executemany(_INSERT, [(*key, low, high) for low, high in ends if low <= high])
    return sum(min(high, last) - max(low, first) + 1 for low, high in touched)


def is_closed(database: Database, origin: Origin, alert_id: str) -> bool:
    """Return whether an id is awaited no longer, because it has come or its node has lost it."""
    epoch, _, number = alert_id.partition("-")
    values = *origin, epoch, int(number)
    is_known = database.execute(f"SELECT 1 FROM epochs WHERE {_OF_EPOCH} AND last >= ?", values).fetchone()
    query = f"SELECT 1 FROM gaps WHERE {_OF_EPOCH} AND last >= ? AND first <= ?"
    return bool(is_known) and not database.execute(query, (*values, int(number))).fetchone()


def requests(database: Database, origin: Origin) -> list[Gaps]:
    """Return a backfill request for each of the node's epochs that has gaps."""
    epoch_ids = "SELECT DISTINCT epoch FROM gaps WHERE site = ? AND node = ? LIMIT 100"
    ranges = f"SELECT first, last FROM gaps WHERE {_OF_EPOCH} ORDER BY last LIMIT {MAX_RANGES}"
    return [
        Gaps("backfill", epoch_id, tuple(database.execute(ranges, (*origin, epoch_id))))
        for (epoch_id,) in database.execute(epoch_ids, origin).fetchall()
    ]
