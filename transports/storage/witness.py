"""The witness is a note of how far a journal has got, kept where no backup or disk image reaches.

A state folder cannot tell whether it is a copy, or has been put back. So the note lives in the system's
memory. It outlasts the agent, but not the machine's next start.
"""

import contextlib
import json
import os
import stat
import time
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from edgewatch.transports.messages.status import Epoch

_SHARED_MEMORY = Path("/dev/shm")
_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
_LEAP_S = 10.0
"""A clock that leaps further ahead may mean that a machine was resumed from a snapshot of its memory.

A lower limit would also begin epochs at the small corrections of a time service.
"""
_SIZE = 2048
"""Every note is padded to this size, so that one write replaces it whole and needs no new room."""


class Testimony(NamedTuple):
    """This is what the journal knew when it was last used. The last of `epochs` was the one in use."""

    epochs: list[Epoch]
    backlog: int
    lost: int
    is_closed: bool


class Witness:
    """No method raises. Where no note can be kept, each run begins a new epoch, which is always safe."""

    def __init__(self, journal: Path) -> None:
        self._journal = str(journal.absolute())
        self._boot = ""
        self._path: Path | None = None
        self._booted_at = _booted_at()
        self._noted: Testimony | None = None
        self._noted_folder: list[int] | None = None
        self.testimony: Testimony | None = None
        """This is what an earlier run has noted since the machine started."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            self._boot = _BOOT_ID.read_text()
            self._path = _private_folder() / f"journal-{zlib.crc32(os.fsencode(self._journal)):08x}.json"
            if self._path.exists():
                self._read(json.loads(self._path.read_bytes()))
            else:
                _remove_orphans(self._path.parent)

    def vouches(self) -> bool:
        """Return whether the testimony is about this very folder, and not one of the same name."""
        return self._noted_folder is not None and self._noted_folder == self._folder()

    def clock_has_leapt(self) -> bool:
        """Return whether the clock has leapt ahead since the last note or the last call."""
        before, self._booted_at = self._booted_at, _booted_at()
        return self._booted_at - before > _LEAP_S

    def note(self, testimony: Testimony) -> None:
        """Call this before the ids that it names are published."""
        if not self._path or testimony == self._noted:
            return
        facts = {"journal": self._journal, "boot": self._boot, "folder": self._folder()}
        text = json.dumps(facts | {"booted_at": self._booted_at, "testimony": testimony}).ljust(_SIZE)
        try:
            with os.fdopen(os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
                file.write(text.encode())
            self._noted = testimony
        except OSError:
            with contextlib.suppress(OSError):  # An outdated note would vouch for an outdated journal.
                self._path.unlink()

    def _read(self, facts: dict[str, Any]) -> None:
        if (facts["journal"], facts["boot"]) == (self._journal, self._boot):
            epochs, *counts = facts["testimony"]
            self._booted_at = float(facts["booted_at"])
            self._noted_folder = facts["folder"]
            self.testimony = Testimony([Epoch(*epoch) for epoch in epochs], *counts)

    def _folder(self) -> list[int] | None:
        try:
            found = Path(self._journal).parent.stat()
        except OSError:
            return None
        return [found.st_dev, found.st_ino]


def _booted_at() -> float:
    return time.time() - time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


def _private_folder() -> Path:
    """Return the service's runtime folder, or else one in shared memory that only this user can write."""
    if of_service := os.environ.get("RUNTIME_DIRECTORY"):
        return Path(of_service.partition(":")[0])
    folder = _SHARED_MEMORY / f"edgewatch-{os.geteuid()}"
    folder.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o022:
        raise PermissionError(f"others can write to {folder}")
    return folder


def _remove_orphans(folder: Path) -> None:
    """Remove the notes of state folders that no longer exist, so that they do not pile up in memory."""
    for path in folder.glob("journal-*.json"):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            if not Path(json.loads(path.read_bytes())["journal"]).parent.exists():
                path.unlink()
