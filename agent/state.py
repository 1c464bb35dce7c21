"""The file of learned state: msgpack, compressed with gzip for its size and its checksum."""

import contextlib
import os
import zlib
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import structlog

from transports.database import StorageError

log = structlog.get_logger()

FORMAT = 1
_MAGIC = b"edgewatch state "
_MATRIX, _GZIP = 1, 31


class StateFile:
    """A line that names the format, then the content. It is replaced whole or not at all."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._writer = ThreadPoolExecutor(1, "state")
        self._writing: Future[None] | None = None
        self.size = 0
        """Of the last file written, in bytes."""

    def load(self) -> dict[str, Any]:
        """Empty if there is none. A damaged file is moved aside; a newer one is refused and left."""
        try:
            head, _, body = self._path.read_bytes().partition(b"\n")
            if (version := int(head.removeprefix(_MAGIC))) > FORMAT:
                advice = "Upgrade, or move the file away to learn afresh"
                raise StorageError(f"{self._path}: its format {version} is from a newer edgewatch. {advice}")
            return dict(msgpack.unpackb(zlib.decompress(body, _GZIP), ext_hook=_unpack_matrix))
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except StorageError:
            raise
        except (OSError, ValueError, TypeError, zlib.error) as error:
            self.set_aside(error)
            return {}

    def set_aside(self, cause: Exception) -> None:
        names = (self._path.with_name(f"{self._path.name}.corrupt-{n}") for n in range(1, 10**6))
        aside = next(path for path in names if not path.exists())
        with contextlib.suppress(OSError):
            self._path.rename(aside)
        log.error("the saved state is damaged; learning afresh", kept_as=str(aside), cause=repr(cause))

    def save(self, state: dict[str, Any]) -> None:
        """Return at once. A save that has not started yet gives way to this one."""
        if self._writing:
            self._writing.cancel()
        self._writing = self._writer.submit(self._write, state)

    def close(self) -> None:
        self._writer.shutdown()

    def _write(self, state: dict[str, Any]) -> None:
        content = b"%s%d\n" % (_MAGIC, FORMAT) + zlib.compress(msgpack.packb(state, default=_pack), 1, _GZIP)
        draft = self._path.with_suffix(".part")
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
            self.size = len(content)
        except OSError as error:
            log.error("cannot save the learned state", path=str(self._path), cause=error.strerror)
            with contextlib.suppress(OSError):
                draft.unlink()


def _pack(matrix: np.ndarray) -> Any:
    return msgpack.ExtType(_MATRIX, msgpack.packb([matrix.shape, matrix.astype("<f8").tobytes()]))


def _unpack_matrix(_code: int, data: bytes) -> np.ndarray:
    shape, numbers = msgpack.unpackb(data)
    return np.frombuffer(numbers, "<f8").reshape(shape)
