"""Every alert is committed to the journal before it is published.

An id must never mean two alerts, so an epoch goes on only while this journal is sure to be the only one that
numbers in it. A new epoch begins, with the sequence running on:

- at a start for which the witness does not vouch, since the folder may be a copy or have been put back;
- when the disk fails. Alerts are then published from memory, and a restart would forget their ids;
- when the clock leaps ahead, as it does in a machine that is resumed from a snapshot.

A file that is deleted, replaced or damaged is written again, from what can be read and what is in memory.
"""

import contextlib
import sqlite3
import time
from collections.abc import Callable, Container, Iterable, Iterator
from pathlib import Path
from threading import Lock
from typing import TypeVar

import structlog

from edgewatch.transports.messages.alert import Alert, is_id
from edgewatch.transports.messages.backfill import Gaps, Range, holes
from edgewatch.transports.messages.status import MAX_EPOCHS, Epoch
from edgewatch.transports.storage import epochs, salvage
from edgewatch.transports.storage.alert_table import AlertTable
from edgewatch.transports.storage.database import (
    DamagedFileError,
    ForeignFileError,
    StorageError,
    is_damage,
    move_aside,
)
from edgewatch.transports.storage.salvage import Entry
from edgewatch.transports.storage.witness import Testimony, Witness

log = structlog.get_logger()

T = TypeVar("T")

MEMORY_BYTES = 2_000_000
"""Alerts may take this much memory while the disk fails. More would outlast a longer fault."""
_BACKFILL_ALERTS = 1000
"""One backfill request is answered with at most this many alerts, which bounds the memory that it takes."""
_RETRY_S = 30.0
"""A failed disk is tried again this often. A longer pause leaves alerts in memory alone for longer."""


class Journal:
    """The journal is thread-safe. Only a file of a newer release or of another program makes it raise."""

    def __init__(self, path: Path, max_bytes: int = 16_000_000, issued: int = 0) -> None:
        """`issued` is a sequence number that the node is known to have reached, from its other state."""
        self._path = path
        self._max_bytes = max_bytes
        self._lock = Lock()
        self._disk: AlertTable | None = None
        self._fallback: AlertTable | None = None
        self._retry_at = 0.0
        self._is_rewritten = False  # This holds for one call, so that a disk that damages all cannot loop.
        self._witness = Witness(path)
        self._known: list[Epoch] = []
        self._superseded: set[str] = set()  # These epochs were in use earlier in this run.
        self._hole_before = ""
        self._turn = 0
        self.trouble: str | None = None
        """This says why the disk cannot be written, or is None."""
        self.epoch = ""
        self.last = 0
        """New alerts are numbered in `epoch`, after this sequence number."""
        self._start(issued)

    # These take no lock, so that they answer even while the disk hangs.

    @property
    def name(self) -> str:
        """This is the journal's first epoch, by which it can be known before it has an alert."""
        return self._known[0].id

    @property
    def epochs(self) -> tuple[Epoch, ...]:
        """These have alerts, or follow some that are gone, which tells the collector that time has passed."""
        return tuple(e for e in self._known if e.last >= e.first or (e.last and e.id == self._hole_before))

    @property
    def last_id(self) -> str | None:
        return next((f"{epoch.id}-{epoch.last}" for epoch in reversed(self.epochs)), None)

    @property
    def backlog(self) -> int:
        return sum(table.backlog for table in self._tables())

    @property
    def lost(self) -> int:
        """This counts the alerts that were dropped before any broker had them."""
        return sum(table.lost for table in self._tables())

    def epochs_in_turn(self) -> tuple[Epoch, ...]:
        """Return the epochs for the next status. If they do not all fit, the older ones take turns."""
        self._turn += 1
        return epochs.page(self.epochs, self._turn - 1)

    def continues(self, epoch: str) -> bool:
        """Return whether the sequence has run on from this epoch, so that its numbers still mean the same."""
        return any(each.id == epoch for each in epochs.lineage(self._known))

    def as_published(self, alert: Alert) -> Alert:
        """Return an alert with the ids that it was published with, if an epoch began as it was raised."""
        epoch, began_in = (
            self.epoch if number > self.last else epochs.holder(self._known, number)
            for number in (alert.sequence, alert.episode)
        )
        return alert.in_epoch(epoch or alert.epoch, began_in or alert.began_in or alert.epoch)

    def append(self, alerts: Iterable[Alert], lost: int = 0) -> None:
        """Commit alerts, and count `lost` ones that never got here. Even an empty call checks the disk."""
        batch = list(alerts)
        with self._using():
            before = self.lost
            if self._fallback and time.monotonic() >= self._retry_at:
                self._recover(self._fallback)
            if self._witness.clock_has_leapt():
                self._begin_epoch()
            if batch or lost:
                self._add(batch, lost)
            if self.lost.bit_length() > before.bit_length() or (lost and self.lost > before):
                log.error("alerts are lost: the journal has no room for unsent ones", so_far=self.lost)

    def unsent(self, limit: int, skip: Container[str] = ()) -> list[Alert]:
        """Return the oldest alerts that no broker has taken, leaving out the ids in `skip`."""
        return self._read(lambda table: table.unsent(limit, skip))[:limit]

    def mark_sent(self, alerts: list[Alert]) -> None:
        with self._using():
            for table in self._tables():
                with self._guarded():
                    table.mark_sent(alerts)

    def since(self, sequence: int) -> Iterator[Alert]:
        """Yield every alert after this sequence number, sent or not, in order."""
        for epoch in [each for each in epochs.lineage(self._known) if each.last > sequence]:
            while found := self._between(epoch.id, (sequence + 1, epoch.last), 500):
                yield from (alert for alert, _ in found)
                sequence = found[-1][0].sequence

    def find(self, alert_id: str) -> Alert | None:
        """Find an alert by the id that it was raised with, or the one that it was published with."""
        if not is_id(alert_id):
            return None
        epoch, _, digits = alert_id.partition("-")
        number = int(digits)
        if epoch in self._superseded:
            epoch = epochs.holder(self._known, number) or epoch
        return next((alert for alert, _ in self._between(epoch, (number, number), 1)), None)

    def backfill(self, request: Gaps) -> tuple[list[Alert], Gaps]:
        """Return the first of the wanted alerts, and the ids that are gone. Unsent alerts go out as usual."""
        begins = next((epoch.first for epoch in self._known if epoch.id == request.epoch), 1)
        entries: list[Entry] = []
        gone: list[Range] = []
        for first, last in request.ranges:
            room = _BACKFILL_ALERTS - len(entries)
            found = self._between(request.epoch, (first, last), room)
            entries += found
            present = [alert.sequence for alert, _ in found]
            gone += holes(max(first, begins), present[-1] if len(found) == room else last, present)
            if len(found) == room:
                break
        certain = not self.trouble  # A disk that is mended may yet have them.
        return [a for a, sent in entries if sent], Gaps("gone", request.epoch, tuple(gone) if certain else ())

    def close(self) -> None:
        with self._using():
            if self._fallback:
                self._recover(self._fallback)
        with self._lock:
            self._testify(is_closed=True)
            for table in self._tables():
                table.close()
            self._disk = None
            self._fallback = None
            self.trouble = "it is closed"

    def _start(self, issued: int) -> None:
        """Open the file, compare it with what is known of it, and decide whether its epoch can go on."""
        testimony, is_new, damaged, failure = self._witness.testimony, False, False, None
        try:
            is_new = not self._path.exists() or not self._path.stat().st_size
            damaged = self._open()
        except ForeignFileError:
            raise
        except (OSError, sqlite3.Error) as error:
            failure = error
        if testimony and is_new and not issued and testimony.is_closed and not testimony.backlog:
            testimony = None  # The folder was emptied after a clean stop, to begin afresh.
        found = self._disk.epochs if self._disk else []
        self._known = epochs.merge(found, testimony.epochs if testimony else ())
        self.last = self._known[-1].last if self._known else 0
        lost = 0
        if testimony:
            self.last = max(self.last, testimony.epochs[-1].last)
            lost = self._unsent_and_gone(testimony)
        elif self._disk and (damaged or (is_new and issued)):
            lost = 1  # Nothing tells how many there were, so one id is spent in their place.
            self.last = max(self.last, issued) + 1
        if lost:
            log.error("alerts are lost: the journal is gone, damaged or an older copy", at_least=lost)
        lost += max(testimony.lost - self.lost, 0) if testimony and self._disk else 0
        is_heir = bool(testimony and found and self._witness.vouches() and self._known == found)
        if is_heir and testimony and testimony.epochs[-1].id == found[-1].id:
            self.epoch = found[-1].id
        if self._witness.clock_has_leapt() or not self.epoch:
            self._begin_epoch()
        if failure:
            self._fail(failure)
        self._add([], lost)
        self._superseded.clear()
        if not next(self.since(self.last - 1), None):
            self._hole_before = self.epoch
        self._testify()

    def _open(self) -> bool:
        """Open the file, and return whether it was damaged. What can be read of it is then kept."""
        try:
            self._disk = AlertTable(self._path, self._max_bytes)
        except DamagedFileError as error:
            remains = salvage.from_file(move_aside(self._path, str(error.__cause__)))
            self._disk = AlertTable(self._path, self._max_bytes)
            self._disk.add(*remains)
            return True
        return False

    def _unsent_and_gone(self, testimony: Testimony) -> int:
        """Count the alerts that the last run left unsent, which were its latest, and that are not here."""
        if not self._disk:
            return 0
        last = testimony.epochs[-1].last
        here = sum(alert.sequence <= last for alert in self.since(last - testimony.backlog))
        is_whole = self._known == self._disk.epochs and self.backlog >= testimony.backlog
        return 0 if is_whole else max(testimony.backlog - here, 0)

    def _begin_epoch(self) -> None:
        self._superseded.add(self.epoch)
        self._known = [*self._known, epochs.begin(self._known, self.last)]
        self.epoch = self._known[-1].id

    def _add(self, batch: list[Alert], lost: int) -> None:
        """Write to the disk, or to memory. After a failure, both the epoch and the table may be new."""
        while True:
            table = self._fallback or self._disk
            if table is None:
                return
            entries = [(self.as_published(a) if self._is_renamed(a) else a, False) for a in batch]
            with self._guarded():
                table.add(entries, self._known, lost)
                break
            if table is self._fallback:
                return
        self._known = table.epochs
        self.last = max([self.last, *(alert.sequence for alert in batch)])

    def _is_renamed(self, alert: Alert) -> bool:
        return not self._superseded.isdisjoint((alert.epoch, alert.began_in))

    def _tables(self) -> list[AlertTable]:
        return list(filter(None, (self._disk, self._fallback)))

    def _between(self, epoch: str, span: Range, limit: int) -> list[Entry]:
        return self._read(lambda table: table.between(epoch, *span, limit))[:limit]

    def _read(self, query: Callable[[AlertTable], list[T]]) -> list[T]:
        """Ask each table, and ask again if the file proved damaged and was written anew."""
        with self._using():
            while True:
                disk, found = self._disk, list[T]()
                for table in self._tables():
                    with self._guarded():
                        found += query(table)
                if disk is self._disk:
                    return found

    @contextlib.contextmanager
    def _using(self) -> Iterator[None]:
        """Take the lock, and mend the file first if it has been disturbed. Tell the witness afterwards."""
        with self._lock:
            self._is_rewritten = False
            with self._guarded():
                if self._disk and (disturbance := self._disk.disturbance()):
                    self._rewrite(self._disk, disturbance)
            yield
            self._testify()

    def _testify(self, is_closed: bool = False) -> None:
        if self._tables() and self.epoch:
            latest = epochs.merge(self.epochs[-MAX_EPOCHS:], [e for e in self._known if e.id == self.epoch])
            self._witness.note(Testimony(latest, self.backlog, self.lost, is_closed))

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            if self._disk and is_damage(error):
                self._rewrite(self._disk, str(error))
            else:
                self._fail(error)

    def _rewrite(self, disk: AlertTable, cause: str) -> None:
        """Replace the file with a new one that has all that can be saved, or else keep that in memory."""
        remains, self._disk = disk.remains(), None
        if remains.lost > disk.lost:
            log.error("alerts are lost with the journal", count=remains.lost - disk.lost)
        try:
            with contextlib.closing(disk):  # Closing it first would write to whatever has taken its place.
                move_aside(self._path, cause)
            if self._is_rewritten:
                raise StorageError(cause)
            self._is_rewritten = True
            self._disk = AlertTable(self._path, self._max_bytes)
            self._disk.add(*remains)
            log.warning("the journal was written anew", cause=cause, unsent=self._disk.backlog)
        except (OSError, sqlite3.Error) as error:
            self._fail(error).add(*remains)

    def _fail(self, error: Exception) -> AlertTable:
        """Switch to a table in memory, under a new epoch."""
        if not self._fallback:
            log.error("cannot write the journal; alerts are kept in memory", cause=str(error))
            self._fallback = AlertTable(None, min(self._max_bytes, MEMORY_BYTES))
            self._begin_epoch()
            self._retry_at = time.monotonic() + _RETRY_S
        self.trouble = str(error)
        return self._fallback

    def _recover(self, fallback: AlertTable) -> None:
        """Try to move the alerts in memory to the disk, and switch back to it."""
        self._retry_at = time.monotonic() + _RETRY_S
        with self._guarded():
            was_damaged = not self._disk and self._open()
            assert self._disk
            # The new epoch is written even if it is empty: the write is the proof that the disk is back.
            self._disk.add(fallback.everything(), self._known, fallback.lost + was_damaged)
            self._known = self._disk.epochs
            self._fallback = None
            self.trouble = None
            fallback.close()
            log.info("the journal can be written again")
