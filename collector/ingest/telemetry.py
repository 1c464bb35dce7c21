"""This module stores and reads each node's vitals and contexts.

They may be lost, so no write waits for the disk.
"""

import json
import math
from collections.abc import Sequence
from typing import Any

from edgewatch.collector.storage import vitals as tables
from edgewatch.collector.storage.history import Point
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.telemetry import MAX_VITALS, Context
from edgewatch.transports.messages.topics import Origin

_POINTS = 600
"""A series is charted with at most this many points. More would show finer detail, on a heavier page."""
_POINTS_IN_ALL = 6000
"""The charts of one node share this many points."""

Chart = dict[str, list[float]]


def add_context(store: Store, origin: Origin, context: Context, received: float) -> None:
    payload = json.dumps(context.to_map(), separators=(",", ":")).encode()
    with store.transaction(durable=False) as database:
        tables.append(database, "contexts", [(*origin, received, context.id, payload)])


def context(store: Store, origin: Origin, alert_id: str) -> dict[str, Any] | None:
    query = f"SELECT payload FROM contexts WHERE {tables.OF_NODE} AND id = ?"
    with store.transaction() as database:
        row = database.execute(query, (*origin, alert_id)).fetchone()
    return json.loads(row[0]) if row else None


def charts(store: Store, origin: Origin, since: float) -> dict[str, Chart]:
    """Return a chart of each series from `since` on, by the node's clock.

    If there are too many series, those that were reported last are taken.
    """
    states = sorted(store.series(origin), key=lambda state: -state.time)
    names = [state.name for state in states if state.time >= since][:MAX_VITALS]
    points = min(_POINTS, _POINTS_IN_ALL // max(len(names), 1))
    return {
        name: as_chart(rows) for name, rows in store.histories(origin, names, since, math.inf, points).items()
    }


def as_chart(points: Sequence[Point]) -> Chart:
    """Turn the points of a history into the columns that the API gives."""
    return {key: [point[k] for point in points] for k, key in enumerate(("times", "low", "mean", "high"))}
