"""This module decides which broker to try next, and how long to wait. It does no I/O and reads no clock."""

import os
from collections import deque
from collections.abc import Iterable
from typing import Generic, TypeVar

T = TypeVar("T")

_FIRST_RETRY_S = 0.5
_LONGEST_RETRY_S = 30.0
"""A longer limit spares brokers that are down, and notices their return later."""
_LONGEST_RETURN_S = 4.0
"""This lower limit applies after a round in which some broker accepted the connection."""
_STEADY_S = 10.0
"""A connection that lasted this long resets the pause.

A shorter time would let a flapping link retry fast.
"""
_GROWTH = 1.5


class BrokerFailover(Generic[T]):
    """This takes the brokers in turn, and pauses only when each has failed once."""

    def __init__(self, brokers: Iterable[T]) -> None:
        self._brokers = deque(brokers)
        self._round: list[float] = []
        self._pause_s = _FIRST_RETRY_S

    @property
    def current(self) -> T:
        return self._brokers[0]

    def advance(self, connected_s: float) -> float:
        """Move on from a broker that failed after `connected_s`, or 0 if it never accepted.

        Return the pause.
        """
        self._brokers.rotate(-1)
        if connected_s > _STEADY_S:
            self._round = []
            self._pause_s = _FIRST_RETRY_S / _GROWTH
        self._round.append(connected_s)
        if len(self._round) < len(self._brokers):
            return 0
        longest_s = _LONGEST_RETURN_S if any(self._round) else _LONGEST_RETRY_S
        self._round, self._pause_s = [], min(_GROWTH * self._pause_s, longest_s)
        return self._pause_s * (1 - os.urandom(1)[0] / 512)  # From half to whole, without loading `random`.
