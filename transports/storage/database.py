"""This module opens an SQLite file that carries a format version, and migrates it."""

import contextlib
import sqlite3
from collections.abc import Sequence
from pathlib import Path

import structlog

log = structlog.get_logger()


class StorageError(OSError):
    """A file of ours cannot be used. The one-line message names it and says what to do."""


class ForeignFileError(StorageError):
    """The file is sound, but belongs to another program or a newer release."""


class DamagedFileError(StorageError):
    """SQLite cannot make sense of the file."""


def open_database(
    path: Path, application_id: int, migrations: Sequence[str], layout: str = "", *, check: bool = True
) -> sqlite3.Connection:
    """Create the file or bring it up to date. Script n of `migrations` makes format n + 1.

    `layout` holds pragmas for a new file. A file of another program or of a newer release is refused, and
    left as it is. With `check`, every page is read, to find any damage now.
    """
    database = None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(path, check_same_thread=False)
        (owner,) = database.execute("PRAGMA application_id").fetchone()
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if owner != application_id and database.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise ForeignFileError("it holds other data")
        if version > len(migrations):
            raise ForeignFileError(f"its format {version} is from a newer edgewatch")
        if check and database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise DamagedFileError("it is damaged")
        database.executescript("" if version else layout)
        database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        for number, script in enumerate(migrations[version:], version + 1):
            marks = f"PRAGMA application_id = {application_id}; PRAGMA user_version = {number}"
            database.executescript(f"BEGIN; {script}; {marks}; COMMIT")
    except (OSError, sqlite3.Error, UnicodeError) as error:
        if database:
            database.close()
        kind = type(error) if isinstance(error, StorageError) else StorageError
        problem = f"{path}: cannot be used: {error}. Mend that, or choose another place"
        raise (DamagedFileError if is_damage(error) else kind)(problem) from error
    return database


def open_or_replace(
    path: Path, application_id: int, migrations: Sequence[str], layout: str = "", *, check: bool = True
) -> sqlite3.Connection:
    """Open a file as `open_database` does, but move a damaged one aside and begin a new one."""
    try:
        return open_database(path, application_id, migrations, layout, check=check)
    except DamagedFileError as error:
        move_aside(path, str(error.__cause__))
    return open_database(path, application_id, migrations, layout)


def move_aside(path: Path, cause: str) -> Path:
    """Rename a database and its logs to the first free `NAME.corrupt-N`. Logs without one are removed."""
    names = (path.with_name(f"{path.name}.corrupt-{n}") for n in range(1, 10**6))
    aside, exists = next(name for name in names if not name.exists()), path.exists()
    for suffix in "-wal", "-shm", "":
        with contextlib.suppress(FileNotFoundError):
            if exists:
                Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
            else:
                Path(f"{path}{suffix}").unlink()
    if exists:
        log.error("a damaged file was moved aside", kept_as=str(aside), cause=cause)
    return aside


def is_damage(error: Exception) -> bool:
    """Return whether the error means a damaged file, and not a disk that is full, read-only or away."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or isinstance(error, UnicodeError)
