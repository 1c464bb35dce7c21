"""Giving each of the motes that share a stream its own series."""

import numpy as np

from agent.formats.base import Refusal, Rows
from agent.sources.naming import safe_name
from agent.sources.roster import Roster


class Motes:
    """Spreads rows over the series `<id>.<field>`, for up to `limit` ids at a time."""

    def __init__(self, limit: int, expiry_s: float) -> None:
        self._roster = Roster(limit, expiry_s)
        self._no_room = f'more than {limit} ids: raise "max_ids"'
        self._layout: tuple[tuple[str, ...], tuple[str, ...]] = ((), ())
        self._names: tuple[str, ...] = ()
        self._places: dict[str, int] = {}

    def spread(self, rows: Rows, now: float) -> Rows:
        """Return a row for each of `rows`, with NaN for every mote but its sender."""
        senders = [safe_name(sender) for sender in rows.ids]
        no_room = [Refusal(sender.encode(), self._no_room) for sender in self._roster.admit(senders, now)]
        motes = self._roster.names
        if self._layout != (motes, rows.names):
            self._layout = (motes, rows.names)
            self._names = tuple(f"{mote}.{field}" for mote in motes for field in rows.names)
            self._places = {mote: place for place, mote in enumerate(motes)}

        kept = [row for row, sender in enumerate(senders) if sender in self._places]
        values = np.full((len(kept), len(motes), len(rows.names)), np.nan)
        values[range(len(kept)), [self._places[senders[row]] for row in kept]] = rows.values[kept]
        return Rows(self._names, values.reshape(len(kept), len(self._names)), [], rows.refusals + no_room)
