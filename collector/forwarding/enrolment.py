"""This module squares a receiver's ledger with the database, before anything is sent."""

import time
from collections import defaultdict

from edgewatch.collector.forwarding import sequencing
from edgewatch.collector.forwarding.route import Route
from edgewatch.collector.nodes.retired import is_retired
from edgewatch.collector.storage import episodes, ledger
from edgewatch.collector.storage.ledger import Told
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.alert import Alert, decode
from edgewatch.transports.messages.topics import Origin


def enrol(store: Store, name: str, route: Route) -> int:
    """Return the receiver's bookmark. A new receiver is not sent the past.

    For a site that is not in its ledger, all up to the bookmark counts as dealt with. That covers a new
    receiver, and one from a format that had only bookmarks.
    """
    saved = store.bookmark(name)
    bookmark = store.newest_arrival() if saved is None else saved
    with store.transaction() as database:
        query = f"""SELECT DISTINCT site FROM epochs WHERE {store.owned}
            AND site NOT IN (SELECT site FROM settled WHERE receiver = ?)"""
        sites = [site for (site,) in database.execute(query, (name,))]
    for site in sites if bookmark else ():
        if saved is not None or route.takes_over_open_episodes:
            _adopt_episodes(store, name, route, site, bookmark)
        _settle_past(store, name, site, bookmark)
    if saved is None:
        store.set_bookmark(name, bookmark)
    _recall_episodes(store, name)
    return bookmark


def _settle_past(store: Store, name: str, site: str, bookmark: int) -> None:
    """Settle each id that is known to exist, unless it is missing or lies after the bookmark."""
    unsettled = defaultdict[tuple[str, str], list[tuple[int, int]]](list)
    with store.transaction() as database:
        query = "SELECT node, epoch, first, last FROM gaps WHERE site = ?"
        for node, epoch, first, last in database.execute(query, (site,)):
            unsettled[node, epoch].append((first, last))
        query = "SELECT node, id FROM alerts WHERE arrival > ? AND site = ?"
        for node, alert_id in database.execute(query, (bookmark, site)):
            epoch, _, number = alert_id.partition("-")
            unsettled[node, epoch].append((int(number), int(number)))
        query = "SELECT node, epoch, last FROM epochs WHERE site = ?"
        for node, epoch, last in database.execute(query, (site,)).fetchall():
            first = 1
            for low, high in [*sorted(unsettled[node, epoch]), (last + 1, last)]:
                if first < low:
                    ledger.settle(database, name, Origin(site, node), epoch, range(first, low), time.time())
                first = high + 1


def _adopt_episodes(store: Store, name: str, route: Route, site: str, bookmark: int) -> None:
    """Enter the episodes on the route that were open at the bookmark."""
    unended = defaultdict[str, dict[str, float]](dict)
    with store.transaction() as database:
        query = "SELECT node, episode, began FROM episodes WHERE site = ? AND (open = 1 OR arrival > ?)"
        for node, episode, began in database.execute(query, (site, bookmark)):
            unended[node][episode] = began
    for node, starts in unended.items():
        origin = Origin(site, node)
        with store.transaction() as database:
            query = (
                "SELECT payload FROM alerts WHERE site = ? AND node = ? AND arrival <= ? AND received >= ?"
            )
            rows = database.execute(query, (*origin, bookmark, min(starts.values()))).fetchall()
        had: dict[str, Alert] = {}
        for alert in sorted((decode(payload) for (payload,) in rows), key=sequencing.order):
            if alert.first_id in starts and (
                alert.first_id in had or route.disposition(origin, alert) in ("send", "wait")
            ):
                had[alert.first_id] = alert
        for episode, latest in had.items():
            first = store.alert(origin, episode) or sequencing.stand_in_start(latest)
            told = Told(origin, origin, first.epoch == store.epoch, starts[episode], 0.0, first, latest)
            with store.transaction() as database:
                ledger.tell(database, name, told, time.time())


def _recall_episodes(store: Store, name: str) -> None:
    """Give a replaced database the nodes' episodes that are open at the receiver.

    Each then lasts until its node ends or disowns it, even if the node's journal no longer has its start.
    """
    with store.transaction() as database:
        orphans = ledger.orphans(database, name, f"{store.owned} AND own = 0")
        unknown = [each for each in orphans if episodes.began(database, each.origin, each.first) is None]
    for episode in unknown:
        if not is_retired(store, episode.origin):
            store.add_alert(episode.origin, episode.latest, episode.began)
