"""These functions serve the sources that ask for their readings."""

import math
import re
import time
from collections.abc import Collection, Iterator, Mapping
from datetime import timedelta
from threading import Event

import numpy as np

from edgewatch.agent import clock
from edgewatch.agent.block import Block

_NAME = re.compile(
    r"[\w\u0300-\u036f-]{1,32}(\.[\w\u0300-\u036f-]{1,32}){0,3}"
)  # An accent may follow its letter.


def ticks(interval: timedelta, stop: Event) -> Iterator[None]:
    """Tick at once, then on a grid until `stop`. Ticks that a slow poll has missed are not made up."""
    deadline = time.monotonic()
    while not stop.wait(deadline - time.monotonic()):
        yield
        deadline = max(deadline + interval.total_seconds(), time.monotonic())


def one_row(names: tuple[str, ...], samples: Mapping[str, float]) -> Block:
    """Return a block of one row, stamped now, with NaN for a name that has no sample."""
    row = [samples.get(name, math.nan) for name in names]
    return Block(names, np.array([clock.now()]), np.array([row], dtype=np.float64))


def require_names(key: str, names: Collection[str], example: str) -> None:
    """Check a table whose keys become the names of fields."""
    if not names:
        raise ValueError(f'"{key}" is empty. Add an entry, such as {key}.{example}')
    for name in names:
        if not _NAME.fullmatch(name):
            raise ValueError(f'"{key}": the name {name[:40]!r} must be 1 to 32 letters, digits, "_" or "-"')


def require_interval(interval: timedelta) -> None:
    if interval < timedelta(milliseconds=10):
        raise ValueError('"interval" must be "10ms" or more')
