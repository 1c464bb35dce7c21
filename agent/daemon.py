"""The daemon loop: samples in, through the engine, alerts out."""

import contextlib
import fcntl
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from threading import Event

import structlog

from agent import control
from agent.engine import Engine, Rule
from agent.labelling import Teacher
from agent.sampler import Sampler
from agent.settings import AgentSettings
from agent.sources.base import Source
from detectors.kernels import backend
from transports.database import StorageError
from transports.journal import Journal
from transports.outbox import Outbox, Sink
from transports.settings import MqttSettings

log = structlog.get_logger()

_UNMATCHED_AFTER_S = 60


def run(
    settings: AgentSettings,
    mqtt: MqttSettings | None,
    sources: Mapping[str, Source],
    rules: Sequence[Rule],
    stop: Event,
) -> None:
    """Run until `stop` is set. Then score what was sampled, journal it, and try to deliver it."""
    with _locked(settings.folder), contextlib.ExitStack() as stack:
        journal = stack.enter_context(contextlib.closing(Journal(settings.folder / "journal.db")))
        engine, sampler = Engine(rules, journal.epoch, journal.last), Sampler(sources)
        teacher = stack.enter_context(contextlib.closing(Teacher(engine, journal, settings.folder)))
        stack.enter_context(control.serving(settings, {"label": teacher.label}))
        outbox = Outbox(journal, _sink(settings, mqtt, journal))
        log.info("started", node=str(settings.origin), sources=list(sources), kernels=backend())
        sampler.start()
        outbox.start()
        try:
            heartbeat_s = mqtt.heartbeat.total_seconds() if mqtt else math.inf
            _loop(sampler, engine, teacher, outbox, heartbeat_s, stop)
        finally:
            sampler.stop()
            outbox.close()
        log.info("stopped")


def _loop(
    sampler: Sampler, engine: Engine, teacher: Teacher, outbox: Outbox, heartbeat_s: float, stop: Event
) -> None:
    started = time.monotonic()
    next_beat, check_at, deadline = started + heartbeat_s, started + _UNMATCHED_AFTER_S, math.inf
    while (now := time.monotonic()) < deadline:
        if stop.is_set():
            sampler.stop()
            deadline = min(deadline, now + 2)
            if sampler.finished:
                return
        if now >= next_beat:
            outbox.put([], engine.open_episodes)
            next_beat = now + heartbeat_s
        if now >= check_at:
            check_at = math.inf
            for rule in engine.idle_rules():
                log.warning("no series matches this detector yet", detector=rule.name, series=rule.series)
        if item := sampler.next(0.05 if stop.is_set() else 1.05):
            source, block = item
            raised = engine.feed(block, source)
            teacher.observe(source, block, raised)
            if raised:
                outbox.put([alert for _, alert in raised], engine.open_episodes)


def _sink(settings: AgentSettings, mqtt: MqttSettings | None, journal: Journal) -> Sink:
    if mqtt is None:
        from transports.stdout import Printer

        return Printer(journal)
    from transports.publisher import Publisher

    return Publisher(mqtt, settings.origin, journal)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Two agents on one journal would give different alerts the same id."""
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            cause = "another agent is using it" if isinstance(error, BlockingIOError) else error.strerror
            raise StorageError(f'{folder}: {cause}. Set another "state_dir" under [agent]') from error
        yield
