"""The correlator follows the stored alerts, and opens, fills and resolves incidents."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import structlog

from edgewatch.collector.incidents import table
from edgewatch.collector.incidents.table import Onset
from edgewatch.collector.nodes.node import Node
from edgewatch.collector.settings import IncidentSettings
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.alert import MAX_RELATED, Alert
from edgewatch.transports.messages.sentences import reason
from edgewatch.transports.messages.topics import WHOLE_SITE, Origin

log = structlog.get_logger()

Disposition = Literal["send", "wait", "folded"]
"""A forwarder sends an alert, waits in case it joins an incident, or skips it because it has."""

_BATCH = 1000
_FEWEST_NODES = 3
"""By default an incident needs at least this many nodes. Fewer would fold more coincidences."""
_LONGEST_WINDOWS = 10
"""An incident takes in episodes for at most this many `within` windows.

Without a limit, a large site's ordinary alerts could keep one growing for ever.
"""
_MARGIN_S = 1.0
"""Forwarders wait this much longer than `gather`, so that an episode is not folded while it is being sent."""


@dataclass
class _OpenIncident:
    alert: Alert
    first_start: float
    last_start: float


class Correlator:
    """This groups the episodes of each site by when they start. Only `disposition` is thread-safe."""

    def __init__(
        self,
        settings: IncidentSettings,
        store: Store,
        nodes: Mapping[Origin, Node],
        announce: Callable[[Origin, Alert], None],
    ) -> None:
        self._settings = settings
        self._store = store
        self._nodes = nodes
        self._announce = announce
        self._within_s = settings.within.total_seconds()
        self._gather_s = settings.gather.total_seconds()
        self._sizes = Counter[str]()
        self._last_arrival = store.newest_arrival()
        self._unassigned: defaultdict[str, dict[Onset, float]] = defaultdict(dict)
        """For each site, these episodes are in no incident yet. Each has the time at which it was read."""
        self._open: defaultdict[str, list[_OpenIncident]] = defaultdict(list)
        for origin, alert, _ in store.open_alerts():
            if origin.node == WHOLE_SITE and alert.detector == "incident":
                with store.transaction() as database:
                    extent = table.extent(database, origin.site, alert.id)
                self._open[origin.site].append(_OpenIncident(alert, extent.first_start, extent.last_start))

    def step(self) -> None:
        """Read the new alerts, assign their episodes to incidents, and resolve those that are over."""
        now = time.time()
        changed_sites = set()
        while self._settings.enabled and (rows := self._store.after(self._last_arrival, _BATCH)):
            for _, origin, alert in rows:
                if alert.state == "firing" and alert.id == alert.first_id and origin.node != WHOLE_SITE:
                    onset = Onset(origin.node, alert.id, self._start(origin, alert))
                    if onset.start > self._store.forwarded_until:  # Else it is history, fetched again.
                        self._unassigned[origin.site][onset] = now
                        changed_sites.add(origin.site)
            self._last_arrival = rows[-1][0]
        for site, unassigned in list(self._unassigned.items()):
            if site in changed_sites:
                self._fold(site, now)
            self._unassigned[site] = {
                onset: at for onset, at in unassigned.items() if now - at <= self._within_s
            }
            if not self._unassigned[site]:
                del self._unassigned[site]
        for site, incidents in self._open.items():
            for incident in list(incidents):
                self._review(site, incident, now)

    def disposition(self, origin: Origin, alert: Alert) -> Disposition:
        """Decide what a forwarder does with an alert. A site too small for an incident never waits."""
        with self._store.transaction() as database:
            assignment = table.assignment(database, origin, alert.first_id)
        if assignment.incident:
            return "folded" if assignment.quiet else "send"
        can_fold = origin.node != WHOLE_SITE and self._size(origin.site) >= self._needed(origin.site)
        is_young = 0 <= time.time() - assignment.began < self._gather_s + _MARGIN_S
        return "wait" if self._settings.enabled and can_fold and is_young else "send"

    def _start(self, origin: Origin, alert: Alert) -> float:
        """Return when the episode began, on the collector's clock.

        The time of arrival would not do: after an outage, a day of unrelated alerts arrives at once.
        """
        node = self._nodes.get(origin)
        return alert.time - (node.ahead_s if node and alert.epoch != self._store.epoch else 0.0)

    def _size(self, site: str) -> int:
        if self._sizes.total() != len(self._nodes):
            self._sizes = Counter(origin.site for origin in list(self._nodes))
        return self._sizes[site]

    def _needed(self, site: str) -> int:
        """Return how many nodes make an incident. In a large site, a few alerts coincide by chance."""
        return self._settings.nodes or max(_FEWEST_NODES, math.ceil(math.sqrt(self._size(site)) / 2))

    def _fold(self, site: str, now: float) -> None:
        while self._fill(site, now) or self._begin(site, now):
            pass

    def _fill(self, site: str, now: float) -> bool:
        """Add unassigned episodes to the open incidents that they start with.

        Return whether any was added.
        """
        unassigned = self._unassigned[site]
        joined: list[tuple[str, Onset]] = []
        for incident in self._open[site]:
            first = incident.first_start
            for onset in sorted(unassigned.keys() - {onset for _, onset in joined}, key=lambda o: o.start):
                end = min(incident.last_start + self._within_s, first + _LONGEST_WINDOWS * self._within_s)
                if first - self._within_s <= onset.start <= end:
                    incident.last_start = max(incident.last_start, onset.start)
                    joined.append((incident.alert.id, onset))
        if joined:
            with self._store.transaction() as database:
                for incident_id, onset in joined:
                    table.join(database, site, incident_id, onset, now, self._gather_s)
        for _, onset in joined:
            del unassigned[onset]
        return bool(joined)

    def _begin(self, site: str, now: float) -> bool:
        """Open an incident if enough nodes have unassigned episodes that start together."""
        together = _most_together(list(self._unassigned[site]), self._within_s)
        if len(nodes := tuple(dict.fromkeys(onset.node for onset in together))) < self._needed(site):
            return False
        draft = Alert(
            id="0-0",
            time=together[0].start,
            state="firing",
            episode=0,
            detector="incident",
            series=site,
            value=len(nodes),
            score=1,
            severity="critical",
            feature="site",
            related=nodes[:MAX_RELATED],
        )
        with self._store.transaction() as database:
            alert = self._store.add_own(database, Origin(site, WHOLE_SITE), draft)
            for onset in together:
                table.join(database, site, alert.id, onset, now, self._gather_s)
        for onset in together:
            del self._unassigned[site][onset]
        self._open[site].append(_OpenIncident(alert, together[0].start, together[-1].start))
        self._report(site, alert)
        return True

    def _review(self, site: str, incident: _OpenIncident, now: float) -> None:
        """Resolve the incident if none of its episodes is still open."""
        with self._store.transaction() as database:
            if (extent := table.extent(database, site, incident.alert.id)).open_episodes:
                return
            draft = replace(incident.alert.resolved(now, extent.nodes), feature="site")
            alert = self._store.add_own(database, Origin(site, WHOLE_SITE), draft)
        self._open[site].remove(incident)
        self._report(site, alert)

    def _report(self, site: str, alert: Alert) -> None:
        (log.warning if alert.state == "firing" else log.info)(reason(alert))
        self._announce(Origin(site, WHOLE_SITE), alert)


def _most_together(onsets: list[Onset], within_s: float) -> list[Onset]:
    """Find the window of `within_s` that has the most nodes, and return its onsets, the earliest first."""
    onsets = sorted(onsets, key=lambda onset: onset.start)
    nodes = Counter[str]()
    first = 0
    most = 0
    best = slice(0)
    for last, onset in enumerate(onsets):
        nodes[onset.node] += 1
        while onset.start - onsets[first].start > within_s:
            nodes[onsets[first].node] -= 1
            if not nodes[onsets[first].node]:
                del nodes[onsets[first].node]
            first += 1
        if len(nodes) > most:
            most = len(nodes)
            best = slice(first, last + 1)
    return onsets[best]
