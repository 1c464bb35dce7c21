"""The files of /proc are read directly, since psutil parses far more of them than is needed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Lock

_psutil_lock = Lock()  # The whole process shares one `psutil.PROCFS_PATH`.
_READ_BYTES = 16_384
_LAST_READ_BYTES = 2048
"""The kernel gives a table in pages of whole lines. So a read of under half a page is the last."""


class Procfs:
    """This is one mounted /proc, which in a container may be the host's."""

    def __init__(self, folder: Path) -> None:
        self.folder = str(folder)
        self._descriptors: dict[str, int] = {}

    def read(self, name: str) -> bytes:
        """Return the whole file. The kernel may give a page at a time, so a short read is not the end."""
        descriptor = os.open(f"{self.folder}/{name}", os.O_RDONLY)
        text = b""
        try:
            while chunk := os.read(descriptor, _READ_BYTES):
                text += chunk
        finally:
            os.close(descriptor)
        return text

    def reread(self, name: str) -> bytes:
        """Return a whole file of short lines, and keep it open. That takes one system call, not four."""
        if name not in self._descriptors:
            self._descriptors[name] = os.open(f"{self.folder}/{name}", os.O_RDONLY)
        descriptor = self._descriptors[name]
        text = chunk = os.pread(descriptor, _READ_BYTES, 0)
        while len(chunk) >= _LAST_READ_BYTES:
            chunk = os.pread(descriptor, _READ_BYTES, len(text))
            text += chunk
        return text

    def close(self) -> None:
        """Close the files that `reread` has kept. It opens them again when they are needed."""
        while self._descriptors:
            os.close(self._descriptors.popitem()[1])

    def pids(self) -> list[str]:
        return list(filter(str.isdigit, os.listdir(self.folder)))  # noqa: PTH208 (speed)

    @contextmanager
    def lent_to_psutil(self) -> Iterator[None]:
        """Point psutil here. It reads named processes, and what an odd kernel leaves out of its files."""
        import psutil

        with _psutil_lock:
            usual = psutil.PROCFS_PATH
            psutil.PROCFS_PATH = self.folder
            try:
                yield
            finally:
                psutil.PROCFS_PATH = usual
