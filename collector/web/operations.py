"""This module has all that an operator can see and do, for the pages and the API alike."""

import math
import re
import secrets
import time
from collections.abc import Collection, Mapping
from typing import Any

from edgewatch.collector.comparison import records
from edgewatch.collector.incidents import table as incidents
from edgewatch.collector.ingest import commands, telemetry
from edgewatch.collector.nodes import peers
from edgewatch.collector.nodes.fleet import Fleet
from edgewatch.collector.nodes.view import FleetView
from edgewatch.collector.storage import episodes, search
from edgewatch.collector.storage.backends import Database
from edgewatch.collector.storage.store import Store
from edgewatch.collector.web import listing, silences
from edgewatch.collector.web.spans import Span
from edgewatch.transports.messages import tags
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.command import LONGEST_SILENCE_S, UNDO, VERDICTS, Command
from edgewatch.transports.messages.topics import WHOLE_SITE, Origin, parse_origin

CONDITIONS = ("silent", "alerting", "warming", "fine")
"""A node is in one of these conditions. The worst comes first."""
_MOST_EPISODES = 200
"""An incident lists at most this many of its episodes, which bounds the size of its page."""
_MOST_PAGES_SKIMMED = 12
"""`episodes` searches at most this often. More would fill its page past a larger incident, but slowly."""
_LEAST_SKIMMED = 100
"""Each of those searches reads at least this many alerts, however short the page."""


class UnknownError(LookupError):
    """There is no such alert, node, series or silence."""


class Operations:
    """The methods are thread-safe, and their answers are ready for JSON. A bad argument raises ValueError."""

    def __init__(self, store: Store, fleet: Fleet | FleetView) -> None:
        self._store = store
        self._fleet = fleet

    def undelivered(self) -> list[tuple[str, str, int]]:
        """Return how many of the owned sites' alerts each receiver will never get, by cause."""
        query = (
            f"SELECT receiver, cause, sum(alerts) FROM undelivered WHERE {self._store.owned} GROUP BY 1, 2"
        )
        with self._store.transaction() as database:
            return database.execute(query).fetchall()

    def fleet(self) -> list[dict[str, Any]]:
        return sorted(
            self._with_conditions(self._fleet.describe()), key=lambda n: CONDITIONS.index(n["condition"])
        )

    def node(self, site: str, node: str) -> dict[str, Any] | None:
        return next(iter(self._with_conditions(self._fleet.describe(Origin(site, node)))), None)

    def filters(self, query: Mapping[str, str]) -> tuple[search.Filters, int]:
        """Return a query's filters and limit. A `tag` stands for the nodes that have it now."""
        filters, limit = search.parse(query)
        if "tag" in filters:
            name, value = tags.parse(str(filters["tag"]))
            tagged = (node for node in self._fleet.describe() if node["tags"].get(name) == value)
            filters = search.among(filters, (Origin(node["site"], node["node"]) for node in tagged))
        return filters, limit

    def alerts(self, query: Mapping[str, str]) -> dict[str, Any]:
        """Return a page of the matching alerts, and the cursor of the next page."""
        filters, limit = self.filters(query)
        rows = self._store.alerts(filters, limit + 1)
        with self._store.transaction() as database:
            page = [listing.describe_alert(database, origin, alert) for _, origin, alert in rows[:limit]]
        return {"alerts": page, "next": str(rows[limit - 1][0]) if len(rows) > limit else None}

    def episodes(self, query: Mapping[str, str]) -> dict[str, Any]:
        """Search as `alerts` does, but give each episode once. Here `firing` means still open.

        Unless there is a filter other than the site, an incident stands for its episodes.
        """
        filters, limit = self.filters(query)
        folds = filters.keys() <= {"site", "cursor"}
        if filters.get("state") == "firing":
            filters = {**filters, "open": 1}
        found: dict[tuple[str, str, str], dict[str, Any]] = {}
        cursor = None
        for _ in range(_MOST_PAGES_SKIMMED):
            rows = self._store.alerts(filters, batch := max(2 * limit + 1, _LEAST_SKIMMED))
            with self._store.transaction() as database:
                for arrival, origin, alert in rows:
                    key = episodes.key(origin, alert)
                    stands = key not in found and listing.stands_for_episode(database, origin, alert, filters)
                    if stands and not (folds and incidents.assignment(database, origin, key[2]).incident):
                        if len(found) == limit:
                            return {"episodes": list(found.values()), "next": str(cursor)}
                        found[key] = listing.describe_episode(database, origin, alert)
                    cursor = arrival
            if len(rows) < batch:
                return {"episodes": list(found.values()), "next": None}
            filters = {**filters, "cursor": rows[-1][0]}
        return {"episodes": list(found.values()), "next": str(cursor)}

    def members(self, site: str, incident: str) -> list[dict[str, Any]]:
        """Describe the episodes of an incident, the open ones first."""
        with self._store.transaction() as database:
            latest = incidents.latest_alerts(database, site, incident, _MOST_EPISODES)
            return [listing.describe_episode(database, *row) for row in latest]

    def open_episodes(self, site: str | None, node: str, limit: int) -> list[dict[str, Any]]:
        with self._store.transaction() as database:
            return listing.open_episodes(database, site, node, limit)

    def last_faults(self, since: float) -> dict[Origin, float]:
        with self._store.transaction() as database:
            return listing.last_faults(database, since)

    def alert(self, site: str, node: str, id: str) -> dict[str, Any] | None:
        """Describe one alert with its context, its cluster's map and its commands."""
        if not (alert := self._store.alert(origin := Origin(site, node), id)):
            return None
        contexts = (telemetry.context(self._store, origin, one) for one in (id, alert.first_id))
        context = next(filter(None, contexts), None)
        cluster = records.cluster(self._store, origin, id)
        with self._store.transaction() as database:
            more: dict[str, Any] = {
                "end": listing.describe_end(listing.latest(database, origin, alert)),
                "context": context,
                "cluster": cluster,
                "orders": commands.of_episode(database, origin, alert),
            }
            if node == WHOLE_SITE and alert.detector == "incident":
                more |= _describe_incident(database, site, alert.first_id)
            return listing.describe_alert(database, origin, alert) | more

    def vitals(self, site: str, node: str, since: float) -> dict[str, telemetry.Chart]:
        return telemetry.charts(self._store, Origin(site, node), since)

    def series(self, site: str, node: str) -> list[dict[str, Any]]:
        """Describe the latest of each of a node's series. Its sensors come before its host."""
        states = self._store.series(Origin(site, node))
        return [s._asdict() for s in sorted(states, key=lambda s: _series_order(s.name))]

    def histories(
        self, site: str, node: str, names: Collection[str], span: Span, points: int
    ) -> dict[str, telemetry.Chart]:
        """Return at most `points` of each of these series, in the shape of `vitals`."""
        found = self._store.histories(Origin(site, node), names, span.since, span.until, points)
        return {name: telemetry.as_chart(found.get(name, ())) for name in names}

    def peers(
        self, site: str, node: str, since: float, until: float = math.inf, only: Collection[str] | None = None
    ) -> dict[str, telemetry.Chart]:
        return peers.charts(self._store, Origin(site, node), since, until, only)

    def is_own(self, alert_id: str) -> bool:
        """Return whether the collector raised this alert, and not a node."""
        return alert_id.partition("-")[0] == self._store.epoch

    def acknowledge(self, site: str, node: str, id: str) -> None:
        key = episodes.key(*self._find(site, node, id))
        with self._store.transaction() as database:
            database.execute(f"UPDATE episodes SET acknowledged = 1 WHERE {episodes.ONE}", key)

    def judge(self, site: str, node: str, id: str, verdict: Any) -> None:
        """Queue a verdict on the alert's episode for the node, or the undoing of one."""
        origin, alert = self._find(site, node, id)
        if verdict not in (*VERDICTS, UNDO):
            raise ValueError('verdict must be "real", "spurious" or "undo"')
        command = self._command(alert, command="label", alert=alert.first_id, verdict=verdict)
        with self._store.transaction() as database:
            commands.enqueue(database, origin, alert, command)

    def silence(self, site: str, node: str, id: str, seconds: Any) -> None:
        """Queue a command that mutes the alerts of this alert's series on its node."""
        origin, alert = self._find(site, node, id)
        if type(seconds) not in (int, float) or not 1 <= seconds <= LONGEST_SILENCE_S:
            raise ValueError(f"seconds must be a number from 1 to {LONGEST_SILENCE_S}")
        command = self._command(alert, command="silence", series=alert.series, seconds=round(seconds))
        with self._store.transaction() as database:
            commands.enqueue(database, origin, alert, command)

    def end_silence(self, site: str, node: str, id: str) -> None:
        """Queue a command that ends one of the silences that `node` lists."""
        origin = Origin(site, node)
        nodes = self._fleet.describe(origin)
        with self._store.transaction() as database:
            for of_node in silences.of_nodes(database, nodes, time.time()):
                if silence := next((each for each in of_node if each.id == id), None):
                    return silences.end(database, origin, silence)
        raise UnknownError("there is no such silence")

    def retire(self, site: str, node: str, into: str | None = None) -> None:
        """Forget a node. With `into`, which is SITE/NODE, that node takes over its history."""
        heir = None if into is None else parse_origin(into)
        for origin in filter(None, (Origin(site, node), heir)):
            if not self._fleet.describe(origin):
                raise UnknownError(f"there is no node {origin}")
        if heir:
            self._store.merge(Origin(site, node), heir)
        else:
            self._store.retire(Origin(site, node))

    def _find(self, site: str, node: str, id: str) -> tuple[Origin, Alert]:
        if alert := self._store.alert(origin := Origin(site, node), id):
            return origin, alert
        raise UnknownError("there is no such alert")

    def _command(self, about: Alert, **fields: Any) -> Command:
        """Build a command, and check that the node would accept it."""
        if self.is_own(about.id):
            raise ValueError("the collector raised this alert, not the node; it can only be acknowledged")
        try:
            return Command.decode(Command(ticket=secrets.token_hex(8), **fields).encode())
        except ValueError:
            raise ValueError("this alert's series or episode is too long to name in a command") from None

    def _with_conditions(self, nodes: list[dict[str, Any]]) -> list[dict[str, Any]]:
        with self._store.transaction() as database:
            alerting = episodes.count_open(database)
            silenced = silences.of_nodes(database, nodes, time.time())
        for node, its_silences in zip(nodes, silenced, strict=True):
            node["condition"] = _condition(node, (node["site"], node["node"]) in alerting)
            node["silences"] = [silence.to_map() for silence in its_silences]
        return nodes


def _series_order(name: str) -> tuple[bool, str]:
    """Put the host last, and mote 2 before mote 10."""
    return name.startswith("host."), re.sub(r"[0-9]+", lambda number: number[0].zfill(12), name)


def _condition(node: Mapping[str, Any], has_open_alert: bool) -> str:
    if node["state"] == "offline" or "silent" in node["troubles"]:
        return "silent"
    if has_open_alert or node["open_episodes"]:
        return "alerting"
    return "warming" if node["warming_up"] else "fine"


def _describe_incident(database: Database, site: str, incident: str) -> dict[str, Any]:
    latest = incidents.latest_alerts(database, site, incident, _MOST_EPISODES)
    extent = incidents.extent(database, site, incident)
    counts = {"nodes": extent.nodes, "open_episodes": extent.open_episodes}
    return counts | {"members": [listing.describe_alert(database, *row) for row in latest]}
