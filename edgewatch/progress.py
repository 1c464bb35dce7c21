"""This module shows a progress line on a terminal's stderr, for work that turns out to be long."""

import sys
import time

_QUIET_S = 1.0
"""Work that ends within this time shows no progress, so that a quick command prints only its result."""
REDRAW_S = 0.2


class Progress:
    """This line shows a task's share done. It draws nothing unless stderr is a terminal."""

    def __init__(self, task: str) -> None:
        self._task = task
        self._next_at = time.monotonic() + _QUIET_S
        self._shown = False

    def show(self, share: float) -> None:
        if sys.stderr.isatty() and time.monotonic() >= self._next_at:
            print(f"\r{self._task} {share:4.0%}", end="", file=sys.stderr, flush=True)
            self._next_at = time.monotonic() + REDRAW_S
            self._shown = True

    def clear(self) -> None:
        if self._shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            self._shown = False
