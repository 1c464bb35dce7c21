"""Searching the alerts: what may be asked, and which index answers it."""

import math
from collections.abc import Mapping
from sqlite3 import Connection

DEFAULT_LIMIT, MAX_LIMIT = 100, 1000
_EXACT = ("site", "node", "state", "detector", "series", "severity")
FILTERS = {
    **{name: f"{name} = ?" for name in _EXACT},
    "since": "time >= ?",
    "until": "time < ?",
    "cursor": "arrival < ?",
}
_FEW = 10_000

Filters = Mapping[str, str | float]


def parse(query: Mapping[str, str]) -> tuple[Filters, int]:
    """The filters and the limit. An empty value, as a form sends it, is no filter. Raises ValueError."""
    filters: dict[str, str | float] = {}
    for name, text in query.items():
        if name not in FILTERS and name != "limit":
            raise ValueError(f"unknown parameter {name!r}; use limit, {', '.join(FILTERS)}")
        if text:
            filters[name] = text if name in _EXACT else number(name, text)
    limit = float(filters.pop("limit", DEFAULT_LIMIT))
    if limit < 1:
        raise ValueError("limit must be 1 or more")
    return filters, int(min(limit, MAX_LIMIT))


def number(name: str, text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ValueError(f"{name} must be a number")


def find(database: Connection, filters: Filters, limit: int) -> list[tuple[int, str, str, bytes]]:
    """Arrival, site, node and payload, the latest to arrive first."""
    matches = f"{_select(_best_index(database, filters), filters)} ORDER BY arrival DESC LIMIT ?"
    query = f"SELECT arrival, site, node, payload FROM alerts WHERE arrival IN ({matches}) ORDER BY 1 DESC"
    return database.execute(query, (*filters.values(), limit)).fetchall()


def _best_index(database: Connection, filters: Filters) -> str:
    """That of a filter which few alerts pass. Failing that, the one that holds every column searched.

    SQLite's planner cannot tell a rare value from a common one, and a wrong guess reads the whole table.
    """
    choices = {name: {name: filters[name]} for name in _EXACT if name in filters}
    if span := {name: filters[name] for name in ("since", "until") if name in filters}:
        choices["time"] = span
    for column, own in choices.items():
        query = f"{_select(column, own)} LIMIT 1 OFFSET {_FEW}"
        if not database.execute(query, tuple(own.values())).fetchone():
            return column
    return "arrival"


def _select(index: str, filters: Filters) -> str:
    where = " AND ".join(FILTERS[name] for name in filters) or "1"
    return f"SELECT arrival FROM alerts INDEXED BY alerts_by_{index} WHERE {where}"
