"""Keeps the latest vitals and contexts of each node. They may be lost, so no write waits for the disk."""

import json
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from collector.store import Store
from transports.telemetry import MAX_VITALS, Context, Vitals
from transports.topics import Origin

KEPT = {"vitals": 20_000, "contexts": 1000}
"""Messages of one node."""
_POINTS, _POINTS_IN_ALL = 600, 6000
_OF_NODE = "site = ? AND node = ?"

Chart = dict[str, list[float]]


def add_vitals(store: Store, origin: Origin, vitals: Vitals, received: float) -> None:
    summaries = np.array(list(vitals.series.values()), "<f8").tobytes()
    _add(store, "vitals", origin, received, vitals.time, json.dumps(list(vitals.series)), summaries)


def add_context(store: Store, origin: Origin, context: Context, received: float) -> None:
    _add(store, "contexts", origin, received, context.id, json.dumps(vars(context), separators=(",", ":")))


def _add(store: Store, table: str, origin: Origin, *values: object) -> None:
    with store.transaction(durable=False) as database:
        (last,) = database.execute(f"SELECT max(number) FROM {table} WHERE {_OF_NODE}", origin).fetchone()
        number = (last or 0) + 1
        row = *origin, number, *values
        database.execute(f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(row))})", row)
        database.execute(
            f"DELETE FROM {table} WHERE {_OF_NODE} AND number <= ?", (*origin, number - KEPT[table])
        )


def context(store: Store, origin: Origin, alert_id: str) -> dict[str, Any] | None:
    query = f"SELECT payload FROM contexts WHERE {_OF_NODE} AND id = ?"
    with store.transaction() as database:
        row = database.execute(query, (*origin, alert_id)).fetchone()
    return json.loads(row[0]) if row else None


def charts(store: Store, origin: Origin, since: float) -> dict[str, Chart]:
    """Each series from this time on, by the node's clock. Of too many series, the latest are taken."""
    query = f"SELECT names, time, summaries FROM vitals WHERE {_OF_NODE} AND time >= ? ORDER BY number DESC"
    alike = defaultdict(list)  # Most messages name the same series, and are unpacked together.
    with store.transaction() as database:
        for names, time, summaries in database.execute(query, (*origin, since)):
            alike[names].append((time, summaries))
    parts: defaultdict[str, list[NDArray[np.float64]]] = defaultdict(list)
    for names, messages in alike.items():
        times, blobs = zip(*messages, strict=True)
        stamps, block = np.array(times), np.frombuffer(b"".join(blobs), "<f8")
        series = json.loads(names)
        for column, name in enumerate(series):
            if name in parts or len(parts) < MAX_VITALS:
                parts[name].append(np.vstack([stamps, block.reshape(-1, len(series), 3)[:, column].T]))
    points = min(_POINTS, _POINTS_IN_ALL // max(len(parts), 1))
    return {name: _thin(np.hstack(parts[name]), points) for name in sorted(parts)}


def _thin(rows: NDArray[np.float64], points: int) -> Chart:
    """Merge neighbours, so that no extreme is lost."""
    times, low, mean, high = rows[:, np.argsort(rows[0], kind="stable")]
    starts = np.arange(0, len(times), -(-len(times) // points))
    ends = np.append(starts[1:], len(times))
    return {
        "times": times[ends - 1].tolist(),
        "low": np.minimum.reduceat(low, starts).tolist(),
        "mean": (np.add.reduceat(mean, starts) / (ends - starts)).tolist(),
        "high": np.maximum.reduceat(high, starts).tolist(),
    }
