"""The `file` source plays a recording, with the recording's own times."""

import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import Annotated, Literal

import numpy as np
import structlog

from edgewatch.agent.block import Block
from edgewatch.agent.errors import InputError, SourceError
from edgewatch.agent.recording import ReadSettings, Recording
from edgewatch.agent.sources.common.base import Source
from edgewatch.agent.sources.common.discoveries import Discoveries
from edgewatch.agent.traits import dotted_device

log = structlog.get_logger()

_SHORTEST_WAIT_S = 0.02
"""Rows that are due within this time share a block. Shorter keeps the pace better, but costs more CPU."""
_LONGEST_WAIT_S = 60.0


@dataclass(frozen=True, kw_only=True)
class Settings(ReadSettings):
    path: Annotated[Path, "The recording to play."]
    pace: Annotated[
        Literal["fast", "recorded"], "Play as fast as possible, or with the recorded time between rows."
    ] = "fast"


class FileSource(Source):
    """After a failure, this source goes on from the first row that it has not delivered."""

    recorded = True

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._delivered_rows = 0
        # It is opened now, so that a file that cannot be read is an error of the config.
        recording = Recording(settings.path, settings)
        self.fields = () if recording.grows else recording.names
        self.discoveries = self._found = Discoveries()

    @staticmethod
    def devices(settings: Settings) -> Callable[[str], str | None]:
        return dotted_device

    def blocks(self, stop: Event) -> Generator[Block]:
        try:
            recording = Recording(self._settings.path, self._settings)
            self._found.units.update(recording.units)
            blocks = self._undelivered(recording, stop)
            for block in _paced(blocks, stop) if self._settings.pace == "recorded" else blocks:
                self._delivered_rows += len(block.times)
                yield block
        except InputError as error:
            raise SourceError(str(error)) from error
        for note in recording.notes():
            log.warning(note)

    def _undelivered(self, recording: Recording, stop: Event) -> Iterator[Block]:
        """Yield the recording from where the last attempt failed."""
        to_pass = self._delivered_rows
        for block in recording.blocks():
            if stop.is_set():
                return
            self.skipped = max(self.skipped, recording.skipped)
            if to_pass < len(block.times):
                yield _rows(block, to_pass, len(block.times))
            to_pass = max(to_pass - len(block.times), 0)
        self.skipped = max(self.skipped, recording.skipped)


def _paced(blocks: Iterator[Block], stop: Event) -> Iterator[Block]:
    """Delay each row until it is due. A step back in time takes no time."""
    started = time.monotonic()
    last_time, last_due_s = None, 0.0
    for block in blocks:
        steps = np.diff(block.times, prepend=block.times[0] if last_time is None else last_time)
        due_s = last_due_s + np.cumsum(np.maximum(steps, 0))
        last_time, last_due_s = block.times[-1], due_s[-1]
        sent = 0
        while sent < len(due_s):
            elapsed_s = time.monotonic() - started
            ready = int(np.searchsorted(due_s, elapsed_s, side="right"))
            if ready > sent:
                yield _rows(block, sent, ready)
                sent = ready
            if sent < len(due_s):
                wait_s = due_s[sent] - (time.monotonic() - started)
                if stop.wait(min(max(wait_s, _SHORTEST_WAIT_S), _LONGEST_WAIT_S)):
                    return


def _rows(block: Block, start: int, end: int) -> Block:
    return Block(block.names, block.times[start:end], block.values[start:end])
