"""Takes alerts from the sampling loop without making it wait, journals them, and hands them on."""

import sqlite3
from collections import deque
from collections.abc import Sequence
from threading import Event, Thread
from typing import Protocol

import structlog

from transports.alert import Alert
from transports.journal import Journal
from transports.status import Status

log = structlog.get_logger()

MAX_WAITING = 10_000
_RETRY_S = 1.0


class Sink(Protocol):
    """Delivers what the journal holds unsent."""

    def start(self) -> None: ...
    def notify(self, status: Status) -> None: ...
    def close(self) -> None: ...


class Outbox:
    def __init__(self, journal: Journal, sink: Sink) -> None:
        self._journal, self._sink = journal, sink
        self._waiting: deque[Alert] = deque()
        self._status = Status("online")
        self._news = Event()
        self._closing = self._failing = False
        self._thread = Thread(target=self._run, name="journal", daemon=True)

    def start(self) -> None:
        self._sink.start()
        self._news.set()  # An earlier run may have left alerts unsent.
        self._thread.start()

    def put(self, alerts: Sequence[Alert], status: Status) -> None:
        """With no alerts, this is a heartbeat."""
        if alerts and self._failing and len(self._waiting) >= MAX_WAITING:
            log.error(
                "alerts are lost: the journal cannot be written", first=alerts[0].id, last=alerts[-1].id
            )
        else:
            self._waiting.extend(alerts)
        self._status = status
        self._news.set()

    def report(self) -> dict[str, str | int]:
        """For `edgewatch status`: `link` and `journal` in words, and the counts `backlog` and `lost`."""
        backlog = len(self._waiting) + len(self._journal.unsent(0, 100_000))
        return {
            "link": "unknown",
            "journal": "failing" if self._failing else "ok",
            "backlog": backlog,
            "lost": 0,
        }

    def close(self) -> None:
        self._closing = True
        self._news.set()
        self._thread.join(10)
        self._sink.close()

    def _run(self) -> None:
        while True:
            self._news.wait(_RETRY_S if self._failing else None)
            self._news.clear()
            last_round = self._closing
            try:
                if batch := list(self._waiting.copy()):
                    self._journal.append(batch)
                    for _ in batch:
                        self._waiting.popleft()
                self._sink.notify(self._status)
                self._failing = False
            except (sqlite3.Error, OSError) as error:
                if not self._failing:
                    log.error("cannot write alerts; trying again", cause=str(error))
                self._failing = True
            if last_round:
                return
