"""Turns SIGTERM and SIGINT into a request to stop. Installed before the slow imports."""

import signal
import time
from threading import Event, Timer

stop = Event()


def install() -> None:
    for number in signal.SIGTERM, signal.SIGINT:
        signal.signal(number, lambda *_: stop.set())


def stop_after(seconds: float) -> None:
    timer = Timer(seconds, stop.set)
    timer.daemon = True
    timer.start()


def wait() -> None:
    """Polls, because a handler that set the event while this thread held its lock would deadlock."""
    while not stop.is_set():
        time.sleep(0.2)
