"""The journal keeps its alerts in SQLite databases of bounded size, on the disk or in memory."""

import contextlib
import itertools
import sqlite3
from collections.abc import Container, Iterable, Iterator, Sequence
from pathlib import Path

from edgewatch.transports.messages.alert import Alert, decode, encode
from edgewatch.transports.messages.status import Epoch
from edgewatch.transports.storage import file_watch, salvage
from edgewatch.transports.storage.database import open_database
from edgewatch.transports.storage.epochs import merge
from edgewatch.transports.storage.salvage import Entry, Remains, read_record

_APPLICATION_ID = int.from_bytes(b"EWjr")
_MIGRATIONS = (
    """
    CREATE TABLE journal (lost INTEGER NOT NULL);
    INSERT INTO journal VALUES (0);
    CREATE TABLE epochs (epoch TEXT NOT NULL UNIQUE, first INTEGER NOT NULL, last INTEGER NOT NULL);
    CREATE TABLE alerts (
        position INTEGER PRIMARY KEY AUTOINCREMENT, epoch TEXT NOT NULL, sequence INTEGER NOT NULL,
        payload BLOB NOT NULL, sent INTEGER NOT NULL, UNIQUE (epoch, sequence)
    );
    CREATE INDEX by_state ON alerts (sent)
    """,
)
_PAGE_BYTES = 1024  # An alert touches several pages, so small ones spare an SD card.
_LAYOUT = f"PRAGMA page_size = {_PAGE_BYTES}; PRAGMA auto_vacuum = FULL"
_WAL_INDEX_BYTES = 32_768
_DROP_OLDEST = "DELETE FROM alerts WHERE position = (SELECT position FROM alerts WHERE {} ORDER BY 1 LIMIT 1)"
_MOST_HELD = 10_000
"""This many unsent alerts are also held in memory, in case the file is lost. Each takes about 300 bytes."""
_MOST_EPOCHS = 1000
"""This many epochs are remembered. More lets a collector fetch older alerts, and slows each write."""
_FORGET_EPOCHS = f"""
    DELETE FROM epochs WHERE rowid > (SELECT min(rowid) FROM epochs) AND (
        rowid NOT IN (SELECT rowid FROM epochs ORDER BY rowid DESC LIMIT {_MOST_EPOCHS})
        OR (last < first AND rowid <= (SELECT max(rowid) FROM epochs) - {_MOST_EPOCHS // 10})
    )
"""
"""The first epoch stays, as it names the journal. Those that never had an alert go early."""


class AlertTable:
    """This is one such database. It is not thread-safe, and any method may raise sqlite3.Error."""

    def __init__(self, path: Path | None, max_bytes: int) -> None:
        """A damaged file raises DamagedFileError."""
        if path:
            self._database = open_database(path, _APPLICATION_ID, _MIGRATIONS, _LAYOUT)
        else:
            self._database = sqlite3.connect(":memory:", check_same_thread=False)
            self._database.executescript(";".join([_LAYOUT, *_MIGRATIONS]))
        room = max_bytes - _WAL_INDEX_BYTES
        self._max_pages = room * 3 // 4 // _PAGE_BYTES
        self._log_pages = min(room // 16 // _PAGE_BYTES, 1000)
        self._database.executescript(
            "PRAGMA wal_autocheckpoint = 0; PRAGMA cache_size = -256;"
            f"PRAGMA journal_size_limit = {self._log_pages * _PAGE_BYTES}"
        )
        self._unmarked: set[str] = set()  # These were sent, but the disk would not take the mark.
        self._sent_through = 0
        self.backlog = self._number("SELECT count(*) FROM alerts WHERE sent = 0")
        self.lost = self._number("SELECT lost FROM journal")
        self.epochs = self._epochs()
        self._held: dict[str, bytes] = {}
        self._hold(self.unsent(_MOST_HELD, ()) if self.backlog else ())
        self._files = file_watch.FileWatch(path) if path else None

    def disturbance(self) -> str | None:
        """Say what another program has done to the files, if anything."""
        return self._files.disturbance() if self._files else None

    def remains(self) -> Remains:
        """Return all that can still be had of a table whose files are damaged or gone. This never raises."""
        spans = {epoch.id: range(epoch.first, epoch.last + 1) for epoch in self.epochs}
        is_all_held = len(self._held) >= self.backlog
        found = {
            alert.id: (alert, sent or is_all_held or alert.id in self._unmarked)
            for alert, sent in ([] if self._is_unsafe() else salvage.entries(self._database))
            if alert.sequence in spans.get(alert.epoch, ())  # The file may now be another journal's.
        }
        found |= {alert_id: (decode(payload), False) for alert_id, payload in self._held.items()}
        order = {epoch_id: index for index, epoch_id in enumerate(spans)}
        entries = sorted(found.values(), key=lambda e: (order.get(e[0].epoch, -1), e[0].sequence))
        unsent = sum(not sent for _, sent in entries)
        return Remains(entries, self.epochs, self.lost + max(self.backlog - unsent, 0))

    def add(self, entries: Sequence[Entry], epochs: Iterable[Epoch] = (), lost: int = 0) -> None:
        """Add all the entries or none. `epochs` and `lost` carry over what another table knew."""
        written = set(self.epochs)
        spans = [epoch for epoch in epochs if epoch not in written]
        spans += [Epoch(alert.epoch, alert.sequence, alert.sequence) for alert, _ in entries]
        added = dropped = 0
        with self._transaction(synced=True) as database:
            self._write_marks(self._unmarked)
            for alert, sent in entries:
                row = alert.epoch, alert.sequence, encode(alert), sent
                cursor = database.execute("INSERT OR IGNORE INTO alerts VALUES (NULL, ?, ?, ?, ?)", row)
                added += 0 if sent else cursor.rowcount
                dropped += self._make_room()
            database.executemany(
                "INSERT INTO epochs VALUES (?, ?, ?)"
                " ON CONFLICT (epoch) DO UPDATE SET last = max(last, excluded.last)",
                spans,
            )
            if lost or dropped:
                database.execute("UPDATE journal SET lost = lost + ?", (lost + dropped,))
            now_known = merge(self.epochs, spans)
            if len(now_known) > len(self.epochs):
                database.execute(_FORGET_EPOCHS)
                now_known = self._epochs()
        self._unmarked.clear()
        self.backlog += added - dropped
        self.lost += lost + dropped
        self.epochs = now_known
        self._hold(alert for alert, sent in entries if not sent)
        if len(entries) > self._log_pages:  # A burst has stretched the write-ahead log.
            self._checkpoint("TRUNCATE")

    def unsent(self, limit: int, skip: Container[str]) -> list[Alert]:
        """Return the oldest unsent alerts, leaving out the ids in `skip`."""
        query = """
            SELECT position, epoch || '-' || sequence, payload FROM alerts
            WHERE sent = 0 AND position > ? ORDER BY position
        """
        found: list[Alert] = []
        leading = True
        with contextlib.closing(self._database.execute(query, (self._sent_through,))) as rows:
            for position, alert_id, payload in rows:
                alert = None if alert_id in self._unmarked or alert_id in skip else read_record(payload)
                if leading := leading and not alert and alert_id not in skip:
                    self._sent_through = position
                found += filter(None, [alert])
                if len(found) >= limit:
                    break
        return found

    def between(self, epoch: str, first: int, last: int, limit: int) -> list[Entry]:
        query = """
            SELECT payload, sent FROM alerts WHERE epoch = ? AND sequence BETWEEN ? AND ? ORDER BY sequence
        """
        with contextlib.closing(self._database.execute(query, (epoch, first, last))) as rows:
            entries = ((a, bool(sent) or a.id in self._unmarked) for p, sent in rows if (a := read_record(p)))
            return list(itertools.islice(entries, limit))

    def everything(self) -> list[Entry]:
        rows = self._database.execute("SELECT payload, sent FROM alerts ORDER BY position")
        return [(decode(payload), bool(sent)) for payload, sent in rows]

    def mark_sent(self, alerts: Iterable[Alert]) -> None:
        """Mark alerts as sent. If this raises, the marks still count for as long as the table is open."""
        query = "SELECT count(*) FROM alerts WHERE epoch = ? AND sequence = ? AND sent = 0"
        fresh = {
            a.id for a in alerts if a.id not in self._unmarked and self._number(query, a.epoch, a.sequence)
        }
        self._unmarked |= fresh
        self.backlog -= len(fresh)
        for alert_id in fresh if self.backlog else list(self._held):
            self._held.pop(alert_id, None)
        # A mark that a power cut undoes costs only a repeat, so no alert is made to wait for its sync.
        with self._transaction(synced=False):
            self._write_marks(fresh)
        self._unmarked -= fresh

    def close(self) -> None:
        with contextlib.suppress(sqlite3.Error, OSError):
            if not self.disturbance():
                with self._database:
                    self._write_marks(self._unmarked)
        self._database.close()

    def _is_unsafe(self) -> bool:
        try:
            return bool(self._files and self._files.is_index_cut())
        except OSError:
            return True

    def _hold(self, alerts: Iterable[Alert]) -> None:
        room = _MOST_HELD - len(self._held)
        self._held.update((alert.id, encode(alert)) for alert in itertools.islice(alerts, room))

    @contextlib.contextmanager
    def _transaction(self, *, synced: bool) -> Iterator[sqlite3.Connection]:
        self._database.execute(f"PRAGMA synchronous = {'FULL' if synced else 'NORMAL'}")
        try:
            with self._database:
                yield self._database
        finally:
            if self._files:
                self._files.accept(file_watch.LOG)
        if self._files and self._files.log_bytes > self._log_pages * _PAGE_BYTES:
            self._checkpoint("PASSIVE")

    def _checkpoint(self, mode: str) -> None:
        """Copy the log into the file. Nothing else of ours changes that, so any other change is foreign."""
        with contextlib.suppress(sqlite3.Error, OSError):
            if self._files and not self._files.disturbance():
                try:
                    self._database.execute(f"PRAGMA wal_checkpoint({mode})").fetchall()
                finally:
                    self._files.accept(file_watch.DATABASE)
                    self._files.accept(file_watch.LOG)

    def _write_marks(self, ids: Iterable[str]) -> None:
        query = "UPDATE alerts SET sent = 1 WHERE epoch = ? AND sequence = ?"
        self._database.executemany(query, (alert_id.split("-") for alert_id in ids))

    def _make_room(self) -> int:
        """Drop the oldest sent alerts, and only then unsent ones. Return how many were unsent."""
        dropped = 0
        while self._number("PRAGMA page_count") - self._number("PRAGMA freelist_count") > self._max_pages:
            if self._database.execute(_DROP_OLDEST.format("sent = 1")).rowcount:
                continue
            if not self._database.execute(_DROP_OLDEST.format("sent = 0")).rowcount:
                break
            dropped += 1
        return dropped

    def _epochs(self) -> list[Epoch]:
        return merge(Epoch(*row) for row in self._database.execute("SELECT * FROM epochs ORDER BY rowid"))

    def _number(self, query: str, *values: object) -> int:
        return int(self._database.execute(query, values).fetchall()[0][0])
