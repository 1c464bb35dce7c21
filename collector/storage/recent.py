"""This module reads the recent episodes of the owned sites, in pieces, so that new alerts never wait long."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import msgpack

from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.topics import Origin

OPEN = ""
"""This is the `ended` of an episode that is still open."""
LOST = "lost"
"""This is the `ended` of an episode that its node no longer lists, though no alert has resolved it."""
_PIECE = 1000
"""One transaction covers this many arrivals. More is a little quicker, and keeps others waiting longer."""
_BETWEEN_PIECES_S = 0.001
"""Python's locks are not fair, so a thread that waits for the database gets it only if this one pauses."""
_EPISODES = """
    SELECT piece.site, piece.node, piece.episode, piece.open, piece.verdict,
        opening.time, opening.received, opening.detector, opening.series,
        latest.time, latest.state, latest.payload
    FROM (SELECT * FROM episodes INDEXED BY episodes_by_arrival
        WHERE arrival >= ? AND arrival < ? AND {owned}) AS piece
    CROSS JOIN alerts AS latest CROSS JOIN alerts AS opening
    WHERE latest.arrival = piece.arrival
    AND opening.site = piece.site AND opening.node = piece.node AND opening.id = piece.episode
"""


class Episode(NamedTuple):
    """This is one episode of a node, or one spell for which the collector heard nothing from it."""

    origin: Origin
    start: float
    length_s: float
    """It is infinite while the episode is open, and NaN if its end was lost."""
    ended: str
    """It is an alert's `ended`, `OPEN` or `LOST`."""
    detector: str
    series: str
    verdict: str = ""
    is_silence: bool = False


def read(store: Store, since: float, most: int, take: Callable[[Episode], None]) -> float:
    """Give `take` the episodes that began from `since` on, those with the latest news first.

    The reading stops with the piece that reaches `most` episodes. Return the time from which none was missed.
    Of the collector's own episodes, only those about silent nodes are given. An episode whose first alert is
    not stored has no known start, and is left out.
    """
    query = _EPISODES.format(owned=store.owned)
    with store.transaction() as database:
        (lowest,) = database.execute("SELECT min(start) FROM blocks WHERE latest >= ?", (since,)).fetchone()
    end = store.newest_arrival() + 1
    count = 0
    while lowest is not None and end > lowest:
        if count >= most:
            return max(since, _latest_start_before(store, end))
        with store.transaction() as database:
            rows = database.execute(query, (end - _PIECE, end)).fetchall()
        for row in rows:
            if (episode := _episode(row, store.epoch)) and episode.start >= since:
                take(episode)
                count += 1
        end -= _PIECE
        time.sleep(_BETWEEN_PIECES_S)
    return since


def _episode(row: tuple[Any, ...], own_epoch: str) -> Episode | None:
    site, node, first_id, is_open, verdict, began, heard, detector, series = row[:9]
    latest_time, state, payload = row[9:]
    is_own = first_id.partition("-")[0] == own_epoch
    fields = msgpack.unpackb(payload)
    if is_own and (detector, fields.get("feature")) != ("node", "silent"):
        return None
    if state == "resolved":
        length_s, ended = max(latest_time - began, 0.0), fields.get("ended") or "recovered"
    else:
        length_s, ended = (math.inf, OPEN) if is_open else (math.nan, LOST)
    start = min(began, heard)  # A node's clock may be ahead. One that is behind looks like a late delivery.
    return Episode(Origin(site, node), start, length_s, ended, detector, series, verdict or "", is_own)


def _latest_start_before(store: Store, arrival: int) -> float:
    """Return a time after the start of every episode whose alerts all came before this arrival."""
    received = "SELECT received FROM alerts WHERE arrival < ? ORDER BY arrival DESC LIMIT 10"
    with store.transaction() as database:
        bounds = [
            database.execute(query, (arrival,)).fetchone()[0]
            for query in (
                f"SELECT max(received) FROM ({received}) AS unread",
                "SELECT max(latest) FROM blocks WHERE start < ?",
            )
        ]
    return -math.inf if None in bounds else math.nextafter(min(bounds), math.inf)
