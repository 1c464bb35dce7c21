"""This module checks a file from a backup, and readies it for use in a world that has moved on."""

import contextlib
import shutil
import sqlite3
import tempfile
import time
from pathlib import Path

from edgewatch.agent.state.file import FORMAT
from edgewatch.backup import archive
from edgewatch.backup.places import JOURNAL, STATE
from edgewatch.backup.snapshot import copy_database, require_sound
from edgewatch.collector.storage.schema import APPLICATION_ID, MIGRATIONS
from edgewatch.transports.storage import epochs
from edgewatch.transports.storage.alert_table import AlertTable
from edgewatch.transports.storage.database import DamagedFileError, ForeignFileError
from edgewatch.transports.storage.packing import unpack
from edgewatch.transports.storage.salvage import Entry

_JOURNAL_BYTES = 10**12
"""The agent applies its own bound. This one only keeps a restore from dropping alerts."""


def stage(reader: archive.Reader, member: str, path: Path, folder: Path) -> None:
    """Extract a member to `path`, ready for the state folder. A bad one raises InputError."""
    reader.extract(member, path)
    try:
        if member == archive.AGENT + STATE:
            _check_state(path)
            return
        with contextlib.closing(sqlite3.connect(path)) as database:
            require_sound(database)
            if member == archive.COLLECTOR:
                _skip_issued_ids(database)
        if member == archive.AGENT + JOURNAL:
            _begin_epoch(path, _unsent(folder / JOURNAL, path.parent))
    except ForeignFileError as error:
        raise reader.refusal(f"{member} cannot be used: {error.__cause__ or error}") from None
    except (sqlite3.Error, UnicodeError, DamagedFileError) as error:
        raise reader.refusal(f"{member} cannot be used: {error}") from None


def _check_state(path: Path) -> None:
    head, _, body = path.read_bytes().partition(b"\n")
    try:
        if int(head.rpartition(b" ")[2]) > FORMAT:
            raise ForeignFileError("it is from a newer edgewatch")
        unpack(body)
    except ValueError:
        raise ForeignFileError("it is damaged") from None


def _unsent(path: Path, scratch: Path) -> list[Entry]:
    """Return the unsent alerts of the journal that is being replaced, if it can still be read.

    They are read from copies, as even opening a database can change its files.
    """
    with tempfile.TemporaryDirectory(dir=scratch) as folder, contextlib.suppress(OSError, sqlite3.Error):
        for suffix in "", "-wal":
            with contextlib.suppress(FileNotFoundError):
                shutil.copyfile(f"{path}{suffix}", Path(folder, JOURNAL + suffix))
        copy_database(Path(folder, JOURNAL), sound := Path(folder, "sound.db"))
        with contextlib.closing(AlertTable(sound, _JOURNAL_BYTES)) as journal:
            return [(alert, False) for alert in journal.unsent(journal.backlog, ())]
    return []


def _begin_epoch(path: Path, unsent: list[Entry]) -> None:
    """Give new alerts a new epoch, as the old one's next ids may have been issued since the backup.

    One id before it is spent. So the agent forgets the backup's episodes, which may have ended since, and its
    status names the epoch at once, for the collector to close them.
    """
    with contextlib.closing(AlertTable(path, _JOURNAL_BYTES)) as journal:
        journal.add(unsent)
        journal.add([], [epochs.begin(journal.epochs, max((e.last for e in journal.epochs), default=0) + 1)])


def _skip_issued_ids(database: sqlite3.Connection) -> None:
    """Number the collector's own alerts from the time in milliseconds, which is past any id issued so far.

    It keeps its epoch, so that its open episodes can still end.
    """
    if database.execute("PRAGMA application_id").fetchone() != (APPLICATION_ID,):
        raise ForeignFileError("it is not a collector's database")
    if database.execute("PRAGMA user_version").fetchone()[0] > len(MIGRATIONS):
        raise ForeignFileError("it is from a newer edgewatch")
    with database:
        database.execute("UPDATE collector SET last = max(last, ?)", (time.time_ns() // 10**6,))
