"""The ledger records what each receiver of forwarded alerts has been told.

It goes by the alerts' own ids and not by their arrival, so it stays true of a database that the nodes have
filled afresh. Each function works inside its caller's transaction.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from edgewatch.collector.storage.backends import Database
from edgewatch.collector.storage.vitals import OF_NODE
from edgewatch.transports.messages.alert import Alert, decode, encode
from edgewatch.transports.messages.topics import Origin

Cause = Literal["expired", "rejected", "missing"]
"""Retention deleted an alert first, the receiver refused it for good, or it did not come in time."""

START_IN_DOUBT, END_IN_DOUBT = -1.0, -2.0
"""While a start or an end is on its way, one of these stands for `sent`, as a crash may hide its outcome."""

_OF_EPOCH = f"receiver = ? AND {OF_NODE} AND epoch = ?"
_OF_EPISODE = f"receiver = ? AND {OF_NODE} AND episode = ?"
_TOLD = "site, node, known_as, own, began, sent, first, latest"


class Told(NamedTuple):
    """This is an episode whose start a receiver has had, or may have had."""

    origin: Origin
    known_as: Origin
    """The receiver knows the episode under this name, even if its node has been renamed since."""
    own: bool
    """This is true if a collector raised it, so that no node can send it again."""
    began: float
    sent: float
    """The start was stored at `began`, and delivered at `sent`, which is 0 if that is not known."""
    first: Alert
    latest: Alert

    @property
    def is_open(self) -> bool:
        return self.latest.state == "firing"


def settle(database: Database, receiver: str, origin: Origin, epoch: str, ids: range, now: float) -> None:
    """Record that the alerts with these sequence numbers need not be sent, or not again."""
    key = receiver, *origin, epoch
    where, values = f"FROM settled WHERE {_OF_EPOCH} AND last >= ? AND first <= ?", (ids.start - 1, ids.stop)
    spans = [(ids[0], ids[-1]), *database.execute(f"SELECT first, last {where}", key + values)]
    database.execute(f"DELETE {where}", key + values)
    span = min(first for first, _ in spans), max(last for _, last in spans)
    database.execute("INSERT INTO settled VALUES (?, ?, ?, ?, ?, ?, ?)", (*key, *span, now))


def count_settled(database: Database, receiver: str, origin: Origin, epoch: str, ids: range) -> int:
    query = f"SELECT first, last FROM settled WHERE {_OF_EPOCH} AND last >= ? AND first < ?"
    spans = database.execute(query, (receiver, *origin, epoch, ids.start, ids.stop))
    return sum(min(last + 1, ids.stop) - max(first, ids.start) for first, last in spans)


def is_settled(database: Database, receiver: str, origin: Origin, alert_id: str) -> bool:
    epoch, _, number = alert_id.partition("-")
    return count_settled(database, receiver, origin, epoch, range(int(number), int(number) + 1)) > 0


def tell(database: Database, receiver: str, episode: Told, now: float) -> None:
    """Record the latest that a receiver has had of an episode."""
    changed = ("open", "received", "known_as", "sent", "first", "latest")
    update = "UPDATE SET " + ", ".join(f"{column} = excluded.{column}" for column in changed)
    _insert(database, receiver, episode, now, update)


def intend(database: Database, receiver: str, episode: Told, now: float) -> None:
    """Record that an episode's start or end is about to be sent.

    After a crash, a start in doubt is sent again and so gets its end, even if no node has its alerts by then.
    An episode whose end is in doubt is no longer repeated as open.
    """
    if episode.is_open:
        _insert(database, receiver, episode._replace(sent=START_IN_DOUBT), now, "NOTHING")
    else:
        query = f"UPDATE told SET sent = ?, received = ? WHERE {_OF_EPISODE} AND open = 1 AND sent >= 0"
        database.execute(query, (END_IN_DOUBT, now, receiver, *episode.origin, episode.first.first_id))


def told(database: Database, receiver: str, origin: Origin, episode: str) -> Told | None:
    return next(iter(_select(database, _OF_EPISODE, receiver, *origin, episode)), None)


def still_open(database: Database, receiver: str, where: str) -> list[Told]:
    """Return the episodes that are open at the receiver, and meet the SQL condition `where`."""
    return _select(database, f"receiver = ? AND open = 1 AND {where}", receiver)


def orphans(database: Database, receiver: str, where: str) -> list[Told]:
    """Return those of `still_open` that are closed or unknown to the collector."""
    same = "episodes.site = told.site AND episodes.node = told.node AND episodes.episode = told.episode"
    is_open = f"EXISTS (SELECT 1 FROM episodes WHERE {same} AND episodes.open = 1)"
    return still_open(database, receiver, f"{where} AND NOT {is_open}")


def add_loss(database: Database, receiver: str, site: str, cause: Cause, count: int = 1) -> None:
    database.execute(
        """INSERT INTO undelivered VALUES (?, ?, ?, ?, 0)
        ON CONFLICT (receiver, site, cause) DO UPDATE SET alerts = undelivered.alerts + excluded.alerts""",
        (receiver, site, cause, count),
    )


def count_expired(database: Database, arrivals: Iterable[tuple[int, str]]) -> None:
    """Count these alerts, each given with its site, as lost to the receivers that have not reached them."""
    bookmarks = dict(database.execute("SELECT name, arrival FROM bookmarks").fetchall())
    receivers = {name.partition("@")[0] for name in bookmarks}
    for arrival, site in arrivals:
        for receiver in receivers:
            if bookmarks.get(f"{receiver}@{site}", bookmarks.get(receiver, arrival)) < arrival:
                add_loss(database, receiver, site, "expired")


def rename(database: Database, old: Origin, new: Origin) -> None:
    """Let a node's new name carry on where the old one left off. An episode under both ends under both."""
    query = f"SELECT receiver, epoch, first, last, received FROM settled WHERE {OF_NODE}"
    for receiver, epoch, first, last, received in database.execute(query, old).fetchall():
        settle(database, receiver, new, epoch, range(first, last + 1), received)
    twice = f"(receiver, episode) IN (SELECT receiver, episode FROM told WHERE {OF_NODE})"
    query = f"UPDATE told SET site = ?, node = ? WHERE {OF_NODE} AND own = 0 AND NOT {twice}"
    database.execute(query, new + old + new)


def _insert(database: Database, receiver: str, episode: Told, now: float, on_conflict: str) -> None:
    row = receiver, *episode.origin, episode.first.first_id, int(episode.is_open), now, str(episode.known_as)
    rest = int(episode.own), episode.began, episode.sent, encode(episode.first), encode(episode.latest)
    database.execute(
        f"""INSERT INTO told VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)
        ON CONFLICT (receiver, site, node, episode) DO {on_conflict}""",
        row + rest,
    )


def _select(database: Database, where: str, *values: str) -> list[Told]:
    rows = database.execute(f"SELECT {_TOLD} FROM told WHERE {where}", values)
    return [
        Told(Origin(site, node), Origin(*name.split("/")), bool(own), began, sent, *map(decode, alerts))
        for site, node, name, own, began, sent, *alerts in rows
    ]
