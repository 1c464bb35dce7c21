"""This module notices that another program has changed the files of an open SQLite database.

SQLite does not: it goes on writing to a file that has been deleted, and trusts its cache over one that has
been overwritten.
"""

from pathlib import Path
from typing import NamedTuple

DATABASE, LOG, INDEX = "", "-wal", "-shm"
"""These are the suffixes of a database's files."""


class _Stamp(NamedTuple):
    inode: int
    size: int
    modified_ns: int


class FileWatch:
    """The one writer of a database calls `accept` after each of its own writes."""

    def __init__(self, path: Path) -> None:
        self._paths = {suffix: Path(f"{path}{suffix}") for suffix in (DATABASE, LOG, INDEX)}
        self._stamps = {suffix: self._stamp(suffix) for suffix in self._paths}

    @property
    def log_bytes(self) -> int:
        return stamp.size if (stamp := self._stamps[LOG]) else 0

    def accept(self, suffix: str) -> None:
        """Take a file's present contents as the writer's own, unless it is another file altogether."""
        before, now = self._stamps[suffix], self._stamp(suffix)
        if now and (not before or before.inode == now.inode):
            self._stamps[suffix] = now

    def disturbance(self) -> str | None:
        """Say what another program has done to the files, if anything."""
        for suffix, before in self._stamps.items():
            name, now = self._paths[suffix].name, self._stamp(suffix)
            if before is None:
                continue
            if now is None:
                return f"{name} was deleted"
            if now.inode != before.inode:
                return f"{name} was replaced"
            if now.size < before.size:
                return f"{name} was cut short"
            if now != before and suffix != INDEX:  # Readers write to the index too.
                return f"{name} was changed by another program"
        return None

    def is_index_cut(self) -> bool:
        """Return whether the index has shrunk. It is mapped into memory, so a query would then crash."""
        before, now = self._stamps[INDEX], self._stamp(INDEX)
        return bool(before and now and now.inode == before.inode and now.size < before.size)

    def _stamp(self, suffix: str) -> _Stamp | None:
        try:
            found = self._paths[suffix].stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        return _Stamp(found.st_ino, found.st_size, found.st_mtime_ns)
