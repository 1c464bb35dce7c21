"""The outbox takes alerts from the sampling loop without blocking it, journals them, and hands them on."""

from collections import deque
from collections.abc import Sequence
from threading import Event, Thread
from typing import Protocol

import structlog

from edgewatch.transports.common.repeats import LastErrors
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.status import Status
from edgewatch.transports.storage.journal import Journal

log = structlog.get_logger()

MAX_WAITING = 20_000
"""This many alerts may wait in memory for a disk that hangs or is slow. Further ones are counted as lost."""
_BATCH = 1000
"""A larger batch needs fewer syncs of the disk, and locks the journal for longer."""
_RETRY_S = 5.0
"""After a failure the thread wakes this often, to try again."""
_GUARD_S = 1.0
"""While alerts are unsent it wakes this often, so that a journal that is deleted is soon written again."""
_CHECK_S = 30.0
"""Otherwise it wakes this often, to check that the sink's thread is alive."""


class Sink(Protocol):
    """A sink delivers the journal's unsent alerts."""

    @property
    def condition(self) -> str: ...
    def start(self) -> None: ...
    def notify(self, status: Status) -> None: ...
    def revive(self) -> None: ...
    def close(self) -> None: ...


class Outbox:
    """This owns the thread that writes the journal and notifies the sink."""

    def __init__(self, journal: Journal, sink: Sink) -> None:
        self._journal = journal
        self._sink = sink
        self._waiting: deque[Alert] = deque()
        self._status = Status("online")
        self._news = Event()
        self._closing = False
        self._shed = self._shed_reported = 0
        self._errors = LastErrors()
        self._thread = Thread(target=self._run, name="journal", daemon=True)

    def start(self) -> None:
        self._sink.start()
        self._news.set()  # An earlier run may have left alerts unsent.
        self._thread.start()

    def put(self, alerts: Sequence[Alert], status: Status) -> None:
        """Queue alerts and the status that follows them. With no alerts, this is a heartbeat."""
        if len(self._waiting) >= MAX_WAITING:
            self._shed += len(alerts)
        else:
            self._waiting.extend(alerts)
        self._status = status
        self._news.set()

    def report(self) -> dict[str, str | int]:
        """Describe `link` and `journal` in words, and count `backlog` and `lost`, for `edgewatch status`."""
        trouble = self._journal.trouble
        return {
            "link": self._errors.current().get("") or self._sink.condition,
            "journal": f"failing: {trouble}" if trouble else "ok",
            "backlog": len(self._waiting) + self._journal.backlog,
            "lost": self._journal.lost + self._shed - self._shed_reported,
        }

    def close(self) -> None:
        self._closing = True
        self._news.set()
        self._thread.join(10)
        self._sink.close()

    def _run(self) -> None:
        while True:
            is_failing = self._errors.current() or self._journal.trouble
            wait_s = _RETRY_S if is_failing else _GUARD_S if self._journal.backlog else _CHECK_S
            if news := self._news.wait(wait_s):
                self._news.clear()
            last_round = self._closing
            try:
                self._deliver(news or last_round)
                self._errors.clear()
            except Exception as error:
                if self._errors.record(f"failing: {error}"):
                    log.error("cannot hand alerts on; trying again", cause=str(error))
            if last_round:
                return

    def _deliver(self, news: bool) -> None:
        before = self._journal.trouble, self._journal.lost
        while True:
            batch = [self._waiting.popleft() for _ in range(min(len(self._waiting), _BATCH))]
            shed = self._shed - self._shed_reported
            self._shed_reported += shed
            self._journal.append(batch, shed)
            if len(batch) < _BATCH:
                break
        if news or batch or self._errors.current() or before != (self._journal.trouble, self._journal.lost):
            self._sink.notify(self._status)
        self._sink.revive()
