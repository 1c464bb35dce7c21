"""This module searches the alerts. It says what may be asked, and picks the index that answers it."""

import math
from collections.abc import Iterable, Mapping
from sqlite3 import Connection

from edgewatch.collector.storage.backends import Database
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.topics import Origin, parse_origin

DEFAULT_LIMIT = 100
MAX_LIMIT = 1000
_EXACT = ("site", "node", "state", "detector", "series", "severity")
_GROUPS = ("nodes", "tag")
"""These name a group of nodes. The caller turns a `tag` into `nodes` with `among`."""
FILTERS = {
    **{name: f"{name} = ?" for name in _EXACT},
    "since": "time >= ?",
    "until": "time < ?",
    "cursor": "arrival < ?",
}
_CONDITIONS = FILTERS | {
    "open": "arrival IN (SELECT arrival FROM episodes INDEXED BY open_episodes WHERE open = 1 AND open = ?)"
}
"""The pages also ask for the latest alerts of the open episodes, with `open` as 1."""
_INDEXES = {
    "site": ("site", "node"),
    "node": ("node", "nodes"),
    "series": ("series", "detector"),
    "detector": ("detector",),
    "state": ("state", "severity"),
    "severity": ("severity",),
    "time": ("since", "until"),
}
"""Each index serves these filters."""
_FEW = 5000
"""An index is used if it leaves at most this many alerts. A higher limit makes each trial of one slower."""

Filters = Mapping[str, str | float]


def parse(query: Mapping[str, str]) -> tuple[Filters, int]:
    """Return a query's filters and limit, or raise ValueError. An empty value is no filter."""
    filters: dict[str, str | float] = {}
    for name, text in query.items():
        if name not in (known := ("limit", *FILTERS, *_GROUPS)):
            raise ValueError(f"unknown parameter {name!r}; use {', '.join(known)}")
        if text:
            filters[name] = text if name in (*_EXACT, *_GROUPS) else number(name, text)
    _origins(filters)
    limit = float(filters.pop("limit", DEFAULT_LIMIT))
    if limit < 1:
        raise ValueError("limit must be 1 or more")
    return filters, int(min(limit, MAX_LIMIT))


def among(filters: Filters, origins: Iterable[Origin]) -> Filters:
    """Narrow the filters to these nodes, which take the place of any `tag`."""
    kept = set(origins).intersection(_origins(filters)) if "nodes" in filters else origins
    return {name: value for name, value in filters.items() if name != "tag"} | {
        "nodes": ",".join(map(str, sorted(kept)))
    }


def number(name: str, text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ValueError(f"{name} must be a number")


def matches(alert: Alert, filters: Filters) -> bool:
    """Return whether an alert meets those of the filters that concern its own fields."""
    named = (name for name in ("state", "detector", "series", "severity") if name in filters)
    is_in_span = float(filters.get("since", -math.inf)) <= alert.time < float(filters.get("until", math.inf))
    return is_in_span and all(getattr(alert, name) == filters[name] for name in named)


def find(database: Database, filters: Filters, limit: int) -> list[tuple[int, str, str, bytes]]:
    """Return the arrival, site, node and payload of each match, the latest to arrive first."""
    blocks = "SELECT min(start), max(start) + 4096 FROM blocks WHERE latest >= ? AND earliest < ?"
    span = filters.get("since", -math.inf), filters.get("until", math.inf)
    start, end = database.execute(blocks, span).fetchone()
    if start is None or filters.get("nodes") == "":
        return []
    filters = {**filters, "cursor": math.ceil(min(end, max(float(filters.get("cursor", end)), 0)))}
    matches = f"{_select(_best_index(database, filters), filters)} AND arrival >= ? ORDER BY 1 DESC LIMIT ?"
    query = f"SELECT arrival, site, node, payload FROM alerts WHERE arrival IN ({matches}) ORDER BY 1 DESC"
    return database.execute(query, (*_values(filters), start, limit)).fetchall()


def _best_index(database: Database, filters: Filters) -> str:
    """Pick an index that narrows the search to a few alerts, or else the one that has every column.

    SQLite's planner cannot tell a rare value from a common one, and a wrong guess reads the whole table.
    PostgreSQL's can, and takes no hints.
    """
    if not isinstance(database, Connection):
        return "arrival"
    for index, served in _INDEXES.items():
        own = {name: filters[name] for name in served if name in filters}
        if own and (index in own or index in ("time", "node")):
            query = f"{_select(index, own)} LIMIT 1 OFFSET {_FEW}"
            if not database.execute(query, _values(own)).fetchone():
                return index
    return "arrival"


def _select(index: str, filters: Filters) -> str:
    where = " AND ".join(_of_nodes(filters) if name == "nodes" else _CONDITIONS[name] for name in filters)
    return f"SELECT arrival FROM alerts INDEXED BY alerts_by_{index} WHERE {where}"


def _values(filters: Filters) -> list[str | float]:
    return [value for name, value in filters.items() if name != "nodes"]


def _of_nodes(filters: Filters) -> str:
    """Write the condition for `nodes`. A fleet has more than a query has parameters, so they are spelt out.

    That is safe, as `_origins` lets only letters, digits, "_" and "-" through.
    """
    origins = _origins(filters)
    names = ", ".join(f"'{origin.node}'" for origin in origins)
    whole = ", ".join(f"'{origin}'" for origin in origins)
    return f"node IN ({names}) AND site || '/' || node IN ({whole})"


def _origins(filters: Filters) -> list[Origin]:
    """Read `nodes`, which is SITE/NODE,SITE/NODE and so on, or raise ValueError."""
    text = str(filters.get("nodes", ""))
    return [parse_origin(each.strip()) for each in text.split(",")] if text else []
