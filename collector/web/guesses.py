"""This module slows wrong guesses at the token, for each client's address. It reads no clock."""

import ipaddress

_FREE_GUESSES = 10
"""This many wrong guesses in a row cost nothing. More forgives more typing errors, and helps a guesser."""
_GUESS_S = 1.0
"""Each further guess takes this long. Longer slows a guesser more, and also those who share its address."""
LONGEST_WAIT_S = 10.0
"""A request that would wait longer is refused unread, so that guessing in parallel gains nothing."""
_MOST_CLIENTS = 10_000
"""This bounds the memory. The client that guessed longest ago is forgotten first."""


class Guesses:
    """A right token waits as long as a wrong one from the same address, or the wait would give it away."""

    def __init__(self) -> None:
        self._paid_off_at: dict[str, float] = {}

    def wait_s(self, address: str, now: float) -> float:
        """Return how long an attempt from this address must wait for its answer."""
        debt_s = self._paid_off_at.get(_client(address), now) - now
        return max(debt_s - (_FREE_GUESSES - 1) * _GUESS_S, 0.0)

    def add_wrong(self, address: str, now: float) -> None:
        client = _client(address)
        self._paid_off_at[client] = max(self._paid_off_at.pop(client, now), now) + _GUESS_S
        if len(self._paid_off_at) > _MOST_CLIENTS:
            del self._paid_off_at[next(iter(self._paid_off_at))]


def _client(address: str) -> str:
    """Return what counts as one client. An IPv6 host can choose any address of its /64."""
    try:
        ip = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(ip.ipv4_mapped or ipaddress.IPv6Network((int(ip), 64), strict=False))
