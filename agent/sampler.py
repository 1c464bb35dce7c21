"""Runs each source on a thread of its own, so that none can hold up or bring down another."""

import contextlib
import time
from collections.abc import Mapping
from queue import Empty, Full, Queue
from threading import Event, Thread

import structlog

from agent.block import Block
from agent.errors import SourceError
from agent.liveness import Pulse
from agent.sources.base import Source

log = structlog.get_logger()

_WAITING_BLOCKS = 64
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.25, 5.0


class Sampler:
    """Gives the blocks of all sources, with each series named `<source>.<field>`."""

    def __init__(
        self, sources: Mapping[str, Source], allowed_silence_s: Mapping[str, float] | None = None
    ) -> None:
        allowed = allowed_silence_s or {}
        self.pulses = {name: Pulse(time.monotonic(), allowed.get(name)) for name in sources}
        self._blocks: Queue[tuple[str, Block]] = Queue(_WAITING_BLOCKS)
        self._stop = Event()
        self._threads = [
            Thread(target=self._run, args=(name, source), name=name, daemon=True)
            for name, source in sources.items()
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Ask the sources to end. `next` still gives what they have made."""
        self._stop.set()

    @property
    def finished(self) -> bool:
        return not any(thread.is_alive() for thread in self._threads) and self._blocks.empty()

    @property
    def behind(self) -> bool:
        return not self._blocks.empty()

    def next(self, timeout_s: float) -> tuple[str, Block] | None:
        try:
            return self._blocks.get(timeout=timeout_s)
        except Empty:
            return None

    def _run(self, name: str, source: Source) -> None:
        structlog.contextvars.bind_contextvars(source=name)
        pulse, pause, complaint = self.pulses[name], _FIRST_RETRY_S, ""
        fields: tuple[str, ...] = ()
        series: tuple[str, ...] = ()
        while not self._stop.is_set():
            try:
                for block in source.blocks(self._stop):
                    pulse.hear(time.monotonic())
                    if complaint:
                        log.info("the source is back")
                    pause, complaint = _FIRST_RETRY_S, ""
                    if block.names != fields:
                        fields, series = block.names, tuple(f"{name}.{field}" for field in block.names)
                    self._put(name, Block(series, block.times, block.values))
            except Exception as error:
                pulse.fail(time.monotonic())
                if str(error) != complaint:
                    complaint, ours = str(error), isinstance(error, SourceError)
                    log.warning("the source failed; trying again", cause=complaint, exc_info=not ours)
                self._stop.wait(pause)
                pause = min(2 * pause, _LONGEST_RETRY_S)
            else:
                pulse.ended = True
                if source.skipped or not self._stop.is_set():
                    log.info("the source has ended", skipped=source.skipped)
                return

    def _put(self, name: str, block: Block) -> None:
        while True:
            with contextlib.suppress(Full):
                return self._blocks.put((name, block), timeout=0.2)
            if self._stop.is_set():
                return None
