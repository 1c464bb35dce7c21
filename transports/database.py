"""Opening an SQLite file that carries a format version."""

import sqlite3
from collections.abc import Sequence
from pathlib import Path


class StorageError(OSError):
    """A file of ours cannot be used. The one-line message names it and says what to do."""


def open_database(path: Path, application_id: int, migrations: Sequence[str]) -> sqlite3.Connection:
    """Create the file or bring it up to date. Script n of `migrations` makes format n + 1.

    A file of another program or of a newer release is refused, and left as it is.
    """
    database = None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(path, check_same_thread=False)
        (owner,) = database.execute("PRAGMA application_id").fetchone()
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if owner != application_id and database.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise sqlite3.DatabaseError("it holds other data")
        if version > len(migrations):
            raise sqlite3.DatabaseError(f"its format {version} is from a newer edgewatch")
        database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        for number, script in enumerate(migrations[version:], version + 1):
            marks = f"PRAGMA application_id = {application_id}; PRAGMA user_version = {number}"
            database.executescript(f"BEGIN; {script}; {marks}; COMMIT")
    except (OSError, sqlite3.Error) as error:
        if database:
            database.close()
        raise StorageError(f"{path}: cannot be used: {error}. Mend that, or choose another place") from error
    return database
