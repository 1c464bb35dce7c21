"""This module reads and writes `state.bin`, the file of learned state."""

import contextlib
import ctypes
import os
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import structlog

from edgewatch.transports.storage.database import StorageError
from edgewatch.transports.storage.packing import packed_pieces, unpack

log = structlog.get_logger()

FORMAT = 3
_MAGIC = b"edgewatch state "


def is_state_file(path: Path) -> bool:
    with contextlib.suppress(OSError):
        if path.is_file():  # Reading from a pipe would use it up.
            with path.open("rb") as file:
                return file.read(len(_MAGIC)) == _MAGIC
    return False


def read_state(path: Path) -> dict[str, Any]:
    """Return a file's state, and leave the file as it is. Raises ValueError if it is damaged."""
    head, _, body = path.read_bytes().partition(b"\n")
    if (version := int(head.removeprefix(_MAGIC))) > FORMAT:
        advice = "Upgrade, or move the file away to learn afresh"
        raise StorageError(f"{path}: its format {version} is from a newer edgewatch. {advice}")
    return unpack(body)


class StateFile:
    """The file has a line that names its format, then the content. It is replaced whole or not at all."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._writer = ThreadPoolExecutor(1, "state")
        self._writing: Future[None] | None = None
        self.size = 0
        """This is the size of the last file written, in bytes."""

    def load(self) -> dict[str, Any]:
        """Return the state, or {} if there is none. A damaged file is moved aside; a newer one is refused."""
        try:
            return read_state(self._path)
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except StorageError:
            raise
        except (OSError, ValueError) as error:
            self.set_aside(error)
            return {}

    def set_aside(self, cause: Exception) -> None:
        """Rename a damaged file to the first free `state.bin.corrupt-N`."""
        names = (self._path.with_name(f"{self._path.name}.corrupt-{n}") for n in range(1, 10**6))
        aside = next(path for path in names if not path.exists())
        with contextlib.suppress(OSError):
            self._path.rename(aside)
        log.error("the saved state is damaged; learning afresh", kept_as=str(aside), cause=repr(cause))

    def save(self, state: dict[str, Any]) -> Future[None]:
        """Write the state on another thread, which logs any error.

        A save still waiting gives way to this one.
        """
        if self._writing:
            self._writing.cancel()
        self._writing = self._writer.submit(self._write, state)
        self._writer.submit(_release_memory)
        return self._writing

    def close(self) -> None:
        self._writer.shutdown()

    def _write(self, state: dict[str, Any]) -> None:
        draft = self._path.with_suffix(".part")
        try:
            with draft.open("wb") as file:
                file.write(b"%s%d\n" % (_MAGIC, FORMAT))
                file.writelines(packed_pieces(state))
                size = file.tell()
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
            self.size = size
        except Exception as error:  # Nothing reads the future, so an error that is not logged here is lost.
            reason = error.strerror if isinstance(error, OSError) else None
            log.error(
                "cannot save the learned state",
                path=str(self._path),
                cause=reason or repr(error),
                exc_info=not reason,
            )
            with contextlib.suppress(OSError):
                draft.unlink()


def _release_memory() -> None:
    """Saving takes a copy of the state, and glibc would keep that memory. musl has no such call."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
