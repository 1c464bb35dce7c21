"""This module sums up the vitals of a node's neighbours, so that the node can be charted against them."""

import json
import math
from collections.abc import Collection

import numpy as np

from edgewatch.collector.storage import vitals
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.topics import Origin

MOST_PEERS = 12
"""A sample of this many nodes stands for a large site. More would give a truer band, on a slower page."""
_FEWEST_PEERS = 2
_POINTS = 120
_SINCE = "FROM vitals WHERE site = ? AND node = ? AND"


def charts(
    store: Store, origin: Origin, since: float, until: float = math.inf, only: Collection[str] | None = None
) -> dict[str, dict[str, list[float]]]:
    """Return the least, median and greatest of the peers' means, for the node's series or `only` some.

    Reports are matched by when they were received, and the times are then given by the node's clock.
    """
    with store.transaction() as database:
        query = f"SELECT count(*), min(received), max(received), max(number) {_SINCE} time BETWEEN ? AND ?"
        count, first, last, number = database.execute(query, (*origin, since, until)).fetchone()
        if count < 2 or last <= first:
            return {}
        query = f"SELECT time - received, names {_SINCE} number = ?"
        ahead_s, names = database.execute(query, (*origin, number)).fetchone()
        query = "SELECT node FROM nodes WHERE site = ? AND node != ? ORDER BY node"
        others = [node for (node,) in database.execute(query, origin)]
        query = f"""SELECT names, received, summaries {_SINCE} received BETWEEN ? AND ?
            AND number / ? * ? = number"""
        step = count // (2 * _POINTS) + 1
        heard = [
            database.execute(query, (origin.site, node, first, until - ahead_s, step, step)).fetchall()
            for node in others[:: -(-len(others) // MOST_PEERS) or 1]
        ]
    width_s = max((last - first) / _POINTS, 1.1 * (last - first) / (count - 1))
    wanted = {series for series in json.loads(names) if only is None or series in only}
    peers = [vitals.unpack(rows, wanted) for rows in heard]
    found = {
        series: _summarise([peer[series] for peer in peers if series in peer], first, width_s, ahead_s)
        for series in sorted(wanted)
    }
    return {series: chart for series, chart in found.items() if chart}


def _summarise(
    peers: list[vitals.Points], first: float, width_s: float, ahead_s: float
) -> dict[str, list[float]] | None:
    """Take one mean of each peer in each slot of time, and sum up the slots that have enough of them."""
    if len(peers) < _FEWEST_PEERS:
        return None
    slots_of = [(points[0] - first) // width_s for points in peers]
    slots = np.unique(np.concatenate(slots_of))
    means = np.full((len(slots), len(peers)), np.nan)
    for column, (points, its_slots) in enumerate(zip(peers, slots_of, strict=True)):
        means[np.searchsorted(slots, its_slots), column] = points[2]
    is_full = np.count_nonzero(~np.isnan(means), axis=1) >= _FEWEST_PEERS
    if not is_full.any():
        return None
    means = means[is_full]
    return {
        "times": (first + ahead_s + (slots[is_full] + 0.5) * width_s).tolist(),
        "low": np.nanmin(means, axis=1).tolist(),
        "median": np.nanmedian(means, axis=1).tolist(),
        "high": np.nanmax(means, axis=1).tolist(),
    }
