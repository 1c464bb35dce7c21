"""The `stdin` source reads standard input, as in `rtl_433 -F json | edgewatch run -c config.toml`."""

import os
import select
import sys
from collections.abc import Generator
from dataclasses import dataclass
from threading import Event

from edgewatch.agent.block import Block
from edgewatch.agent.errors import SourceError
from edgewatch.agent.sources.common.stream import READ_BYTES, StreamSettings, StreamSource

_STOP_CHECK_S = 0.4
"""A read waits this long at most. Longer wakes the CPU less, but a source must stop within half a second."""


@dataclass(frozen=True, kw_only=True)
class Settings(StreamSettings):
    @property
    def device(self) -> str:
        """No other source may read this device."""
        return "standard input"


class StdinSource(StreamSource):
    """This source sheds nothing, because a pipe makes a fast writer wait."""

    def blocks(self, stop: Event) -> Generator[Block]:
        while not stop.is_set():
            data = _read()
            if data == b"":
                yield from self._decode(self._parser.ending, stop)
                return
            if data:
                yield from self._decode(data, stop)


def _read() -> bytes | None:
    """Return some bytes. They are empty at the end of the input, and None if nothing came for a while."""
    if sys.stdin is None:
        return b""
    try:
        readable, _, _ = select.select([sys.stdin], [], [], _STOP_CHECK_S)
        return os.read(sys.stdin.fileno(), READ_BYTES) if readable else None
    except (OSError, ValueError) as error:
        raise SourceError(f"cannot read standard input: {error}") from error
