"""This back end keeps the store in PostgreSQL, where several collectors can be at work."""

import contextlib
import functools
import hashlib
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from threading import Lock
from typing import Any

import psycopg
from psycopg.adapt import Loader
from psycopg.conninfo import conninfo_to_dict

from edgewatch.collector.storage.backends import Backend, Cursor, OwnedError, postgres_schema
from edgewatch.transports.storage.database import StorageError

_OLDEST_SERVER = 14
_LONGEST_INDEXED_BYTES = 700  # One index holds three such texts, in an entry of at most 2,704 bytes.
_DEFAULTS = {"application_name": "edgewatch", "connect_timeout": 5, "tcp_user_timeout": 8000}
_DEFAULTS |= {"keepalives_idle": 4, "keepalives_interval": 1}
# Each query has its index, and a plan that was cached while a table was small must not pass it over.
_SESSION = "SET enable_seqscan = off; SET jit = off; SET idle_in_transaction_session_timeout = '15s'"
# An owner that is frozen or cut off loses its sites. One that is cut off has given up by then.
_LEASE = "SET idle_session_timeout = '15s'"


class Transaction:
    """This adapts the shared SQL, and its values, to psycopg."""

    def __init__(self, connection: psycopg.Connection[Any]) -> None:
        self.connection = connection

    def execute(self, query: str, values: Sequence[Any] = (), /) -> Cursor:
        return self.connection.execute(_translate(query), fit(values))

    def executemany(self, query: str, rows: Iterable[Sequence[Any]], /) -> Cursor:
        cursor = self.connection.cursor()
        if fitted := list(map(fit, rows)):
            cursor.executemany(_translate(query), fitted)
        return cursor


class Postgres:
    """This is one connection to the server. Connecting also creates or migrates the tables."""

    is_shared = True
    forwarded_until = -math.inf

    def __init__(self, url: str, reconnects: bool = True) -> None:
        self._url = url
        self._reconnects = reconnects
        self._lock = Lock()
        try:
            self._options: dict[str, Any] = _DEFAULTS | conninfo_to_dict(url) | {"client_encoding": "UTF8"}
        except (psycopg.Error, ValueError):  # Its message would quote the URL.
            raise StorageError("the database's URL has an unknown parameter or a bad %-escape") from None
        with self._explained():
            self._connection = self._connect()

    @contextlib.contextmanager
    def transaction(self, durable: bool = True) -> Iterator[Transaction]:
        with self._lock, self._explained():
            self._begin("BEGIN" if durable else "BEGIN; SET LOCAL synchronous_commit = off")
            try:
                yield Transaction(self._connection)
            except BaseException:
                with contextlib.suppress(psycopg.Error):
                    self._connection.execute("ROLLBACK", prepare=False)
                raise
            self._connection.commit()

    @contextlib.contextmanager
    def claim(self, sites: Sequence[str]) -> Iterator[Backend]:
        """Take advisory locks on the connection that will do the writing, so neither outlasts the other.

        The owner of all sites holds one lock alone. An owner of some shares it, and holds one for each site.
        """
        locks = [("_shared" if sites else "", ""), *(("", site) for site in sorted(sites))]
        with contextlib.closing(Postgres(self._url, reconnects=False)) as owner:
            with owner.transaction() as database:
                database.execute(_LEASE)
                (schema,) = database.execute("SELECT current_schema()").fetchone()
                for mode, site in locks:
                    query = f"SELECT pg_try_advisory_lock{mode}(hashtextextended(?, 0))"
                    if not database.execute(query, (f"edgewatch/{schema}/{site}",)).fetchone()[0]:
                        raise OwnedError(f"another collector owns {site or 'some of these sites'}")
            yield owner

    def indexable(self, text: str) -> str:
        """Replace a text that is too long for an index, or has a NUL, by its start and its hash."""
        whole = text.encode()
        if len(whole) <= _LONGEST_INDEXED_BYTES and "\0" not in text:
            return text
        return f"{text[:100]}\N{HORIZONTAL ELLIPSIS}{hashlib.sha256(whole).hexdigest()}"

    def close(self) -> None:
        with self._lock:
            self._reconnects = False
            self._connection.close()

    def _begin(self, command: str) -> None:
        try:
            self._connection.execute(command, prepare=False)
        except psycopg.Error:
            if not self._reconnects:
                raise
            self._connection.close()
            self._connection = self._connect()
            self._connection.execute(command, prepare=False)

    def _connect(self) -> psycopg.Connection[Any]:
        connection = psycopg.connect(autocommit=True, **self._options)
        try:
            if connection.info.server_version < _OLDEST_SERVER * 10_000:
                raise StorageError(f"it is older than version {_OLDEST_SERVER}. Upgrade it")
            if connection.info.parameter_status("server_encoding") not in ("UTF8", "SQL_ASCII"):
                raise StorageError("it cannot hold all text. Create it with: createdb -E UTF8 -T template0")
            connection.adapters.register_loader("numeric", _NumberLoader)
            postgres_schema.prepare(connection)
            connection.execute(_SESSION)
        except BaseException:
            connection.close()
            raise
        return connection

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        """Raise any database error as a StorageError of one line, without the password."""
        try:
            yield
        except (psycopg.Error, StorageError) as error:
            text = str(error).strip().partition("\n")[0]
            for secret in filter(None, map(self._options.get, ("password", "sslpassword"))):
                text = text.replace(secret, "***")
            raise StorageError(f"PostgreSQL: {' '.join(text.split())}") from None


class _NumberLoader(Loader):
    """This loads a sum of integers as an int, as SQLite does, and not as a Decimal."""

    def load(self, data: Any) -> float:
        text = bytes(data)
        return int(text) if text.lstrip(b"-").isdigit() else float(text)


def fit(values: Sequence[Any]) -> list[Any]:
    """Adapt values to PostgreSQL, which takes no NUL in text, and no boolean for an integer."""
    return [
        v.replace("\0", "\N{SYMBOL FOR NULL}") if isinstance(v, str) else int(v) if isinstance(v, bool) else v
        for v in values
    ]


@functools.lru_cache(maxsize=512)
def _translate(query: str) -> str:
    return re.sub(r" INDEXED BY \w+", "", query).replace("%", "%%").replace("?", "%s")
