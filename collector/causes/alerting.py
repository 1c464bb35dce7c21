"""This module raises one alert for each rise, and resolves it. The stored alerts are its only state."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import structlog

from edgewatch.collector.causes.history import DAY_S
from edgewatch.collector.causes.rises import ALERT_FROM, Rise
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.alert import MAX_RELATED, Alert
from edgewatch.transports.messages.sentences import COMMON_CAUSE, reason
from edgewatch.transports.messages.topics import WHOLE_SITE, Origin

log = structlog.get_logger()

_LASTING_S = 7 * DAY_S
"""A rise that fades after this long has become its nodes' usual rate. Its group then rests for as long.

A shorter rest would tell of the same rise again, while the baseline catches up with it.
"""
_REMEMBERED = 200
"""This many of the latest alerts are read to see what has been told."""


class Alerter:
    """An alert is stored under the site with most of the evidence, and only by that site's owner.

    So collectors that share out the sites raise it once between them.
    """

    def __init__(self, owner: Store, announce: Callable[[Origin, Alert], None]) -> None:
        self._store = owner
        self._announce = announce

    def update(self, rises: Sequence[Rise], now: float) -> None:
        latest = self._latest()
        at_work = {key for rise in rises if not rise.is_over for key in rise.alike}
        over = {key for rise in rises if rise.is_over for key in rise.alike}
        for origin, alert in latest.values():
            if alert.state == "firing" and alert.series not in at_work:
                has_lasted = now - alert.time > _LASTING_S and alert.series not in over
                end = alert.resolved(now, ended="new-normal" if has_lasted else "recovered")
                self._add(origin.site, replace(end, feature=alert.feature))
        for rise in rises:
            told_until = (_told_until(alert) for key, (_, alert) in latest.items() if key in rise.alike)
            if (
                rise.probability >= ALERT_FROM
                and not rise.is_over
                and rise.since > max(told_until, default=0)
            ):
                ((site, _),) = Counter(origin.site for origin in rise.nodes).most_common(1)
                self._add(site, _draft(rise, now))

    def withdraw(self, now: float) -> None:
        """End the open alerts, because the config no longer asks for any."""
        for origin, alert in self._latest().values():
            if alert.state == "firing":
                self._add(origin.site, alert.resolved(now, ended="removed"))

    def _latest(self) -> dict[str, tuple[Origin, Alert]]:
        """Return the latest alert about each group, from any collector."""
        rows = self._store.alerts({"node": WHOLE_SITE, "detector": COMMON_CAUSE}, _REMEMBERED)
        return {alert.series: (origin, alert) for _, origin, alert in reversed(rows)}

    def _add(self, site: str, draft: Alert) -> None:
        if site in (self._store.sites or [site]):
            with self._store.transaction() as database:
                alert = self._store.add_own(database, origin := Origin(site, WHOLE_SITE), draft)
            (log.warning if alert.state == "firing" else log.info)(reason(alert))
            self._announce(origin, alert)


def _told_until(latest: Alert) -> float:
    """Return the time up to which a rise that begins in this alert's group is no news."""
    if latest.state == "firing":
        return math.inf
    return latest.time + (_LASTING_S if latest.ended == "new-normal" else 0)


def _draft(rise: Rise, now: float) -> Alert:
    return Alert(
        id="0-0",
        time=now,
        state="firing",
        episode=0,
        detector=COMMON_CAUSE,
        series=rise.group.key,
        value=rise.alerts,
        expected=rise.expected,
        measured=now - rise.since,
        score=rise.probability / ALERT_FROM,
        severity="warning",
        feature="group",
        related=tuple(map(str, rise.nodes[:MAX_RELATED])),
    )
