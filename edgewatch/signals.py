"""Turns SIGTERM and SIGINT into a request to stop, and SIGHUP into one to reload.

Installed before the slow imports.
"""

import signal
import time
from threading import Event, Timer

stop, hang_up = Event(), Event()


def install(reloads: bool = False) -> None:
    for number in signal.SIGTERM, signal.SIGINT:
        signal.signal(number, lambda *_: stop.set())
    if reloads:
        signal.signal(signal.SIGHUP, lambda *_: hang_up.set())


def stop_after(seconds: float) -> None:
    timer = Timer(seconds, stop.set)
    timer.daemon = True
    timer.start()


def wait() -> None:
    """Polls, because a handler that set the event while this thread held its lock would deadlock."""
    while not stop.is_set():
        time.sleep(0.2)
