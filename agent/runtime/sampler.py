"""Each source runs on a thread of its own, so that none can hold up or bring down another."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from threading import Event, Thread

import structlog

from edgewatch.agent.block import Block
from edgewatch.agent.errors import SourceError
from edgewatch.agent.runtime.allocator import keep_freed_memory
from edgewatch.agent.runtime.liveness import SourceHealth
from edgewatch.agent.sources.common.base import Source
from edgewatch.transports.common.repeats import LastErrors

log = structlog.get_logger()

_WAITING_BLOCKS = 64
"""Sources wait once this many blocks are queued. More rides out a longer stall, but takes more memory."""
_WAITING_LARGE_BLOCKS = 16
_LARGE_CELLS = 2**15
"""Blocks of more cells than this are counted apart, and fewer of them may wait."""
_FIRST_RETRY_S = 0.25
_LONGEST_RETRY_S = 5.0
"""The pause after a failure doubles up to this. Longer costs less, but finds a mended source later."""


@dataclass(frozen=True)
class ConfiguredSource:
    """This pairs a source with its settings. Two are equal if their settings are, so a reload keeps it."""

    source: Source = field(compare=False)
    settings: object = None
    allowed_silence_s: float | None = None


class _BlockQueue:
    """This queue is bounded. So is `queue.Queue`, but it locks in Python, at several times the cost."""

    def __init__(self) -> None:
        self.blocks: SimpleQueue[tuple[str, Block] | None] = SimpleQueue()
        self._small_slots = _slots(_WAITING_BLOCKS)
        self._large_slots = _slots(_WAITING_LARGE_BLOCKS)

    def put(self, item: tuple[str, Block], stop: Event) -> None:
        """Wait for a free slot, unless told to stop."""
        while True:
            try:
                self._free_slots(item[1]).get(timeout=0.2)
                return self.blocks.put(item)
            except Empty:
                if stop.is_set():
                    return None

    def take(self, timeout_s: float) -> tuple[str, Block] | None:
        try:
            item = self.blocks.get(timeout=timeout_s)
        except Empty:
            return None
        if item:
            self._free_slots(item[1]).put(None)
        return item

    def _free_slots(self, block: Block) -> SimpleQueue[None]:
        return self._large_slots if block.values.size > _LARGE_CELLS else self._small_slots


def _slots(count: int) -> SimpleQueue[None]:
    slots: SimpleQueue[None] = SimpleQueue()
    for _ in range(count):
        slots.put(None)
    return slots


class _SourceThread:
    """This thread reads one source into the queue, and starts it again whenever it fails."""

    def __init__(self, name: str, configured: ConfiguredSource, queue: _BlockQueue) -> None:
        self.configured = configured
        self.stop = Event()
        self.health = SourceHealth(
            time.monotonic(), configured.allowed_silence_s, trouble=lambda: configured.source.trouble
        )
        self.thread = Thread(target=self._run, name=name, daemon=True)
        self._name = name
        self._queue = queue

    def _run(self) -> None:
        structlog.contextvars.bind_contextvars(source=self._name)
        source = self.configured.source
        health = self.health
        retry_s = _FIRST_RETRY_S
        fields: tuple[str, ...] = ()
        series: tuple[str, ...] = ()
        errors = LastErrors()
        while not self.stop.is_set():
            try:
                for block in source.blocks(self.stop):
                    if errors.clear():
                        log.info("the source is back")
                    if not block.is_named(fields):
                        fields = block.names
                        series = tuple(f"{self._name}.{field}" for field in block.names)
                    health.record_block(time.monotonic())
                    retry_s = _FIRST_RETRY_S
                    health.series = len(series)
                    if block.values.size > _LARGE_CELLS:
                        keep_freed_memory()
                    self._queue.put((self._name, Block(series, block.times, block.values)), self.stop)
            except Exception as error:
                if errors.record(str(error)):
                    ours = isinstance(error, SourceError)
                    log.warning("the source failed; trying again", cause=str(error), exc_info=not ours)
                health.fail(time.monotonic(), str(error))
                self.stop.wait(retry_s)
                retry_s = min(2 * retry_s, _LONGEST_RETRY_S)
            else:
                health.ended = not self.stop.is_set()
                if source.skipped or health.ended:
                    log.info("the source has ended", skipped=source.skipped)
                return


class Sampler:
    """The sampler gives the blocks of all sources, with each series named `<source>.<field>`."""

    def __init__(self) -> None:
        self._queue = _BlockQueue()
        self._threads: dict[str, _SourceThread] = {}
        self.sources: dict[str, tuple[Source, SourceHealth]] = {}

    def run(self, sources: Mapping[str, ConfiguredSource]) -> None:
        """Make these the running sources. One that runs already with the same settings is not disturbed."""
        kept = {name: each for name, each in self._threads.items() if sources.get(name) == each.configured}
        for name, each in kept.items():  # The new config looks for them in the source that it built.
            sources[name].source.discoveries = each.configured.source.discoveries
        leaving = [each for name, each in self._threads.items() if name not in kept]
        for each in leaving:
            each.stop.set()
        for each in leaving:  # Its successor may need the same port.
            each.thread.join(1)
        self._threads = {
            name: kept.get(name) or _SourceThread(name, configured, self._queue)
            for name, configured in sources.items()
        }
        self.sources = {name: (each.configured.source, each.health) for name, each in self._threads.items()}
        for name in sources.keys() - kept.keys():
            self._threads[name].thread.start()

    def stop(self) -> None:
        """Ask the sources to end. `next` still gives what they have made."""
        for each in self._threads.values():
            each.stop.set()

    @property
    def finished(self) -> bool:
        return not any(each.thread.is_alive() for each in self._threads.values()) and not self.behind

    @property
    def behind(self) -> bool:
        return not self._queue.blocks.empty()

    def next(self, timeout_s: float) -> tuple[str, Block] | None:
        return self._queue.take(timeout_s)

    def wake(self) -> None:
        """Make `next` return None without waiting. Any thread may call this."""
        self._queue.blocks.put(None)
