"""SIGTERM and SIGINT become a request to stop, and SIGHUP a request to reload.

The handlers are installed before the slow imports, so that an early signal still ends the process cleanly.
"""

import signal
import time
from collections.abc import Callable
from threading import Event, Timer

stop = Event()
hang_up = Event()


def install(reloads: bool = False) -> None:
    for number in signal.SIGTERM, signal.SIGINT:
        signal.signal(number, lambda *_: stop.set())
    if reloads:
        signal.signal(signal.SIGHUP, lambda *_: hang_up.set())


def stop_after(seconds: float) -> None:
    timer = Timer(seconds, stop.set)
    timer.daemon = True
    timer.start()


def wait(unless: Callable[[], bool]) -> None:
    """Wait by polling, for a stop or for `unless` to return True.

    A handler that set the event while this thread held its lock would deadlock.
    """
    while not (stop.is_set() or unless()):
        time.sleep(0.2)
