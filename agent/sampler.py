"""Runs each source on a thread of its own, so that none can hold up or bring down another."""

import contextlib
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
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


@dataclass(frozen=True)
class Feed:
    """A source as a config has it. Two are equal when their settings are."""

    source: Source = field(compare=False)
    settings: object = None
    allowed_silence_s: float | None = None


class _Runner:
    def __init__(self, name: str, feed: Feed, blocks: Queue[tuple[str, Block]]) -> None:
        self.feed, self.stop = feed, Event()
        self.pulse = Pulse(time.monotonic(), feed.allowed_silence_s)
        self.thread = Thread(target=self._run, name=name, daemon=True)
        self._name, self._blocks = name, blocks

    def _run(self) -> None:
        structlog.contextvars.bind_contextvars(source=self._name)
        source, pulse, pause = self.feed.source, self.pulse, _FIRST_RETRY_S
        fields: tuple[str, ...] = ()
        series: tuple[str, ...] = ()
        while not self.stop.is_set():
            try:
                for block in source.blocks(self.stop):
                    if pulse.complaint:
                        log.info("the source is back")
                    if block.names != fields:
                        fields, series = block.names, tuple(f"{self._name}.{field}" for field in block.names)
                    pulse.hear(time.monotonic())
                    pause, pulse.series = _FIRST_RETRY_S, len(series)
                    self._put(Block(series, block.times, block.values))
            except Exception as error:
                if str(error) != pulse.complaint:
                    ours = isinstance(error, SourceError)
                    log.warning("the source failed; trying again", cause=str(error), exc_info=not ours)
                pulse.fail(time.monotonic(), str(error))
                self.stop.wait(pause)
                pause = min(2 * pause, _LONGEST_RETRY_S)
            else:
                pulse.ended = not self.stop.is_set()
                if source.skipped or pulse.ended:
                    log.info("the source has ended", skipped=source.skipped)
                return

    def _put(self, block: Block) -> None:
        while True:
            with contextlib.suppress(Full):
                return self._blocks.put((self._name, block), timeout=0.2)
            if self.stop.is_set():
                return None


class Sampler:
    """Gives the blocks of all sources, with each series named `<source>.<field>`."""

    def __init__(self) -> None:
        self._blocks: Queue[tuple[str, Block]] = Queue(_WAITING_BLOCKS)
        self._runners: dict[str, _Runner] = {}

    def run(self, feeds: Mapping[str, Feed]) -> None:
        """Make these the running sources. One that runs already with the same settings is not disturbed."""
        kept = {name: runner for name, runner in self._runners.items() if feeds.get(name) == runner.feed}
        leaving = [runner for name, runner in self._runners.items() if name not in kept]
        for runner in leaving:
            runner.stop.set()
        for runner in leaving:  # Its successor may need the same port.
            runner.thread.join(1)
        self._runners = {
            name: kept.get(name) or _Runner(name, feed, self._blocks) for name, feed in feeds.items()
        }
        for name in feeds.keys() - kept.keys():
            self._runners[name].thread.start()

    def stop(self) -> None:
        """Ask the sources to end. `next` still gives what they have made."""
        for runner in self._runners.values():
            runner.stop.set()

    @property
    def sources(self) -> dict[str, tuple[Source, Pulse]]:
        return {name: (runner.feed.source, runner.pulse) for name, runner in self._runners.items()}

    @property
    def finished(self) -> bool:
        return not any(runner.thread.is_alive() for runner in self._runners.values()) and not self.behind

    @property
    def behind(self) -> bool:
        return not self._blocks.empty()

    def next(self, timeout_s: float) -> tuple[str, Block] | None:
        try:
            return self._blocks.get(timeout=timeout_s)
        except Empty:
            return None
