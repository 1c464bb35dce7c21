"""This module announces the alerts that a receiver will never get, as an episode of their site."""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace

import structlog

from edgewatch.collector.nodes.node import LOSS_S
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.topics import WHOLE_SITE, Origin

log = structlog.get_logger()

EVERY_S = 5.0
"""Losses are looked for this often. A longer pause sums more of them up at once, and tells of them later."""
_CAUSES = {
    "expired": "retention deleted them first",
    "rejected": "it refused them for good",
    "missing": "they did not reach the collector before the rest of their episode had to go",
}


class Losses:
    """A site's episode opens with its first loss, and ends when there has been none for `LOSS_S`."""

    def __init__(
        self, store: Store, labels: Mapping[str, str], announce: Callable[[Origin, Alert], None]
    ) -> None:
        """`labels` has each configured receiver's name in the ledger, and its name in the log."""
        self._store = store
        self._labels = labels
        self._announce = announce
        self._open = {
            origin.site: (alert, time.monotonic())
            for origin, alert, _ in store.open_alerts()
            if (origin.node, alert.detector) == (WHOLE_SITE, "forwarding")
        }

    def step(self) -> None:
        with self._store.transaction() as database:
            query = f"""SELECT receiver, site, cause, alerts, alerts - announced FROM undelivered
                WHERE alerts > announced AND {self._store.owned}"""
            rows = [row for row in database.execute(query) if row[0] in self._labels]
        counts = Counter[str]()
        for receiver, site, cause, _, new in rows:
            counts[site] += new
            to = self._labels[receiver]
            log.error("a receiver will never get some alerts", to=to, alerts=new, cause=_CAUSES[cause])
        for site, count in counts.items():
            alert = self._open[site][0] if site in self._open else self._raise(site, _draft(site, count))
            self._open[site] = alert, time.monotonic()
        with self._store.transaction() as database:
            query = "UPDATE undelivered SET announced = ? WHERE receiver = ? AND site = ? AND cause = ?"
            for receiver, site, cause, total, _ in rows:
                database.execute(query, (total, receiver, site, cause))
        for site, (alert, lost_at) in list(self._open.items()):
            if time.monotonic() - lost_at >= LOSS_S:
                self._raise(site, replace(alert.resolved(time.time()), feature=alert.feature))
                del self._open[site]

    def _raise(self, site: str, draft: Alert) -> Alert:
        with self._store.transaction() as database:
            alert = self._store.add_own(database, Origin(site, WHOLE_SITE), draft)
        self._announce(Origin(site, WHOLE_SITE), alert)
        return alert


def _draft(site: str, count: int) -> Alert:
    return Alert(
        id="0-0",
        time=time.time(),
        state="firing",
        episode=0,
        detector="forwarding",
        series=site,
        value=count,
        score=1,
        severity="critical",
        feature="undelivered",
    )
