"""This back end keeps the store in one SQLite file, which has one active collector at a time."""

import contextlib
import fcntl
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from threading import Lock

from edgewatch.collector.storage.backends import Backend, Database, OwnedError
from edgewatch.collector.storage.schema import APPLICATION_ID, MIGRATIONS
from edgewatch.transports.storage.database import StorageError, is_damage, open_or_replace

_CHECKED_BYTES = 250_000_000
"""A file up to this size is checked at the start. A larger one would delay it, so it waits for an error."""


class Sqlite:
    """This is one connection to the file. A damaged file is moved aside, and a new one is begun."""

    is_shared = False

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = Lock()
        is_large = path.is_file() and path.stat().st_size > _CHECKED_BYTES
        self._connection = open_or_replace(path, APPLICATION_ID, MIGRATIONS, check=not is_large)

    @contextlib.contextmanager
    def transaction(self, durable: bool = True) -> Iterator[Database]:
        with self._lock:
            try:
                self._connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
                with self._connection:
                    yield self._connection
            except sqlite3.Error as error:
                if is_damage(error):
                    self._connection.close()
                    self._connection = open_or_replace(self._path, APPLICATION_ID, MIGRATIONS)
                raise StorageError(str(error)) from error

    @contextlib.contextmanager
    def claim(self, sites: Sequence[str]) -> Iterator[Backend]:
        with locked(self._path, "a"):
            yield self

    def indexable(self, text: str) -> str:
        return text

    def close(self) -> None:
        with self._lock:
            self._connection.close()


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
