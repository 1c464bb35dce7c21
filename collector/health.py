"""This module finds out what, if anything, keeps the collector from its work."""

import contextlib
import math
import re
import shutil
import time
from pathlib import Path
from typing import Literal, NamedTuple

import structlog

from edgewatch.collector.ingest.leadership import Leadership
from edgewatch.collector.storage.store import Store
from edgewatch.transports.common.repeats import LastErrors
from edgewatch.transports.storage.database import StorageError

log = structlog.get_logger()

Cause = Literal["disk", "database", "broker", "subscription"]

SUMMARIES: dict[Cause, str] = {
    "disk": "The disk of the collector's database is full or failing.",
    "database": "The collector cannot use its database.",
    "broker": "The collector has no working connection to the broker.",
    "subscription": "The collector's subscription at the broker delivers nothing.",
}
EVERY_S = 1.0
"""The database is tried this often. A longer pause saves queries, and finds a fault later."""
_WRITE_S = 15.0
"""A sound database is tried with a write this often. Longer spares the disk, and finds a fault later."""
_STALLED_S = 10.0
"""The database has this long to answer. Longer suits a slower one, and finds a frozen one later."""
_RECENT_S = 3.0
"""Any failure counts for this long, as a small write can succeed where larger ones fail."""
_LEAST_FREE_BYTES = 65_536
"""A disk with less room than this cannot take the pages that one alert changes."""
_OF_THE_DISK = re.compile("disk is full|disk I/O|no space left|quota exceeded|read-only file", re.IGNORECASE)


class Problem(NamedTuple):
    cause: Cause
    detail: str
    """This may name hosts and paths, so it is only for those who are logged in."""

    @property
    def summary(self) -> str:
        return SUMMARIES[self.cause]


def storage_problem(detail: str) -> Problem:
    return Problem("disk" if _OF_THE_DISK.search(detail) else "database", detail)


class Health:
    """One thread calls `step`. The rest is thread-safe, and never waits for the database."""

    def __init__(self, store: Store, leadership: Leadership, database: Path | str) -> None:
        self._store = store
        self._leadership = leadership
        self._folder = database.parent if isinstance(database, Path) else None
        self.receiver_failures = LastErrors()
        """These receivers take no alerts now. That is no fault of the collector, which keeps them."""
        self._found: Problem | None = None
        self._trying_since = math.inf
        self._write_at = 0.0
        self._logged: set[Cause] = set()

    @property
    def is_stalled(self) -> bool:
        """This is true while the database neither answers nor fails."""
        return time.monotonic() - self._trying_since > _STALLED_S

    def problems(self) -> list[Problem]:
        return [problem for problem in (self._of_storage(), self._of_broker()) if problem]

    def is_collecting(self) -> bool:
        """Return whether this is the active collector, and all is known to work."""
        receiver = self._leadership.receiver
        return receiver is not None and receiver.probe.is_listening and not self.problems()

    def step(self) -> None:
        self._trying_since = time.monotonic()
        try:
            self._found = self._try_database()
        finally:
            self._trying_since = math.inf

    def log_changes(self) -> None:
        """Log each problem when it begins and ends. The link logs its own failures to connect."""
        is_connected = self._leadership.subscribed.is_set()
        found = {each.cause: each for each in self.problems() if is_connected or each.cause != "broker"}
        for cause in found.keys() - self._logged:
            log.error(found[cause].summary, cause=found[cause].detail)
        if self._logged and not self.problems():
            log.info("the collector works again")
        self._logged = {*self._logged, *found} if self.problems() else set()

    def _try_database(self) -> Problem | None:
        with contextlib.suppress(OSError):
            if self._folder and shutil.disk_usage(self._folder).free < _LEAST_FREE_BYTES:
                return Problem("disk", f"no space is left in {self._folder}")
        try:
            with self._store.transaction(durable=False) as database:
                database.execute("SELECT last FROM collector").fetchone()
                if self._of_storage() or time.monotonic() >= self._write_at:
                    self._write_at = time.monotonic() + _WRITE_S
                    for change in 1, -1:  # SQLite would not write a row that is unchanged.
                        database.execute("UPDATE collector SET last = last + ?", (change,))
        except StorageError as error:
            return storage_problem(str(error))
        return None

    def _of_storage(self) -> Problem | None:
        if self.is_stalled:
            return Problem("database", "it does not answer")
        if found := self._found:
            return found
        failed_at, failure = self._store.failures.latest
        if time.monotonic() - failed_at < _RECENT_S:
            return storage_problem(failure)
        if (receiver := self._leadership.receiver) is None:
            return None if self._leadership.is_standby else Problem("database", "the sites are not claimed")
        return storage_problem(failure) if (failure := receiver.storage_failure) else None

    def _of_broker(self) -> Problem | None:
        if (receiver := self._leadership.receiver) is None or receiver.storage_failure:
            return None
        if not receiver.subscribed.is_set():
            condition = receiver.condition.removeprefix("down: ")
            return Problem("subscription" if "refused a subscription" in condition else "broker", condition)
        if receiver.probe.is_frozen and not self.is_stalled:
            return Problem("broker", "it keeps the connection open, but does not answer")
        if receiver.probe.is_deaf:
            prefix = receiver.settings.prefix
            rights = f"read {prefix}/# and write {prefix}/+/+/command"
            return Problem("subscription", f"check that the broker's ACL lets the collector's login {rights}")
        return None
