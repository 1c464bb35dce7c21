"""These protocols say what the store needs of SQLite and of PostgreSQL.

Queries are written once, in the SQL that the two share, with `?` for each value.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol


class OwnedError(Exception):
    """Another collector is active for some of these sites."""


class Cursor(Protocol):
    """A cursor gives the result of a query."""

    @property
    def rowcount(self) -> int: ...

    def __iter__(self) -> Iterator[Any]: ...

    def fetchone(self) -> Any: ...

    def fetchall(self) -> list[Any]: ...


class Database(Protocol):
    """This is a connection that is inside a transaction."""

    def execute(self, query: str, values: Sequence[Any] = ..., /) -> Cursor: ...

    def executemany(self, query: str, rows: Iterable[Sequence[Any]], /) -> Cursor: ...


class Backend(Protocol):
    """A back end is thread-safe, and raises whatever goes wrong in the database as a StorageError."""

    is_shared: bool
    """This is true if other collectors may be at work in the same database."""
    forwarded_until: float
    """If the database was replaced, the one before it had forwarded alerts up to this time."""

    def transaction(self, durable: bool = True) -> AbstractContextManager[Database]: ...

    def claim(self, sites: Sequence[str]) -> AbstractContextManager["Backend"]:
        """Give a back end that works only while it alone owns these sites, or raise OwnedError.

        An empty list claims all sites.
        """

    def indexable(self, text: str) -> str:
        """Return what stands for a node's text in an indexed column."""

    def close(self) -> None: ...
