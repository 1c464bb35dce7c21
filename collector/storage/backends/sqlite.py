"""This back end keeps the store in one SQLite file, which has one active collector at a time."""

import contextlib
import copy
import fcntl
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from threading import Lock

from edgewatch.collector.storage.backends import Backend, Database, OwnedError, ledger_copy
from edgewatch.collector.storage.schema import APPLICATION_ID, MIGRATIONS
from edgewatch.transports.storage.database import StorageError, is_damage, open_or_replace

_CHECKED_BYTES = 250_000_000
"""A file up to this size is checked at the start. A larger one would delay it, so it waits for an error."""


class _File:
    """This is the one connection to the file. A damaged file is moved aside, and a new one is begun."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lock = Lock()
        self.openings = 0
        self.is_usable = False
        self.open(check=not (path.is_file() and path.stat().st_size > _CHECKED_BYTES))

    def open(self, check: bool = True) -> None:
        self.connection = open_or_replace(self.path, APPLICATION_ID, MIGRATIONS, check=check)
        try:
            self.forwarded_until = ledger_copy.attach(self.connection, self.path)
            self._inode = self.path.stat().st_ino
        except (OSError, sqlite3.Error) as error:
            self.connection.close()
            raise StorageError(f"{self.path}: cannot be used: {error}") from error
        self.openings += 1
        self.is_usable = True

    def reopen_if_needed(self) -> None:
        """Open the file afresh after damage, or if it was deleted or replaced while it was open."""
        with contextlib.suppress(FileNotFoundError):
            if self.is_usable and self.path.stat().st_ino == self._inode:
                return
        self.is_usable = False
        self.connection.close()
        self.open()


class Sqlite:
    """A claim on the file ends when the file is replaced, as all that its owner remembers is then wrong."""

    is_shared = False

    def __init__(self, path: Path) -> None:
        self._file = _File(path)
        self._claimed_opening: int | None = None
        self._is_closed = False
        self.forwarded_until = self._file.forwarded_until

    @contextlib.contextmanager
    def transaction(self, durable: bool = True) -> Iterator[Database]:
        file = self._file
        with file.lock:
            if self._is_closed:
                raise StorageError(f"{file.path} is closed")
            try:
                file.reopen_if_needed()
                if self._claimed_opening not in (None, file.openings):
                    raise StorageError(f"{file.path} was damaged or replaced, and has been opened afresh")
                file.connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
                with file.connection:
                    yield file.connection
            except sqlite3.Error as error:
                if is_damage(error):
                    file.is_usable = False
                    file.reopen_if_needed()
                raise StorageError(str(error)) from error

    @contextlib.contextmanager
    def claim(self, sites: Sequence[str]) -> Iterator[Backend]:
        with locked(self._file.path, "a"):
            owner = copy.copy(self)
            with self.transaction():
                owner._claimed_opening = self._file.openings
                owner.forwarded_until = self._file.forwarded_until
            try:
                yield owner
            finally:
                owner._is_closed = True

    def indexable(self, text: str) -> str:
        return text

    def close(self) -> None:
        with self._file.lock:
            self._is_closed = True
            self._file.connection.close()


@contextlib.contextmanager
def locked(path: Path, mode: str) -> Iterator[None]:
    """Lock a file beside the database, or raise OwnedError.

    The database's own file would not do: closing it would drop SQLite's locks on it.
    """
    with Path(f"{path.resolve()}.lock").open(mode) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OwnedError(f"another collector is using {path}") from None
        yield
