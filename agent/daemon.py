"""The daemon loop: samples in, through the engine, alerts out."""

import contextlib
import fcntl
import math
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from threading import Event

import structlog

from agent import control
from agent.engine import Engine, Rule
from agent.labelling import Teacher
from agent.sampler import Sampler
from agent.settings import AgentSettings
from detectors.kernels import backend
from transports.alert import Alert
from transports.database import StorageError
from transports.journal import Journal
from transports.outbox import Outbox, Sink
from transports.settings import MqttSettings
from transports.status import Status

log = structlog.get_logger()

_TICK_S = 1.0
_IDLE_S = 2.5  # With no samples for this long, an alert stops waiting for more.
_DRAIN_S = 2.0
_UNMATCHED_AFTER_S = 60


def run(
    settings: AgentSettings,
    mqtt: MqttSettings | None,
    sampler: Sampler,
    rules: Sequence[Rule],
    unit_of: Callable[[str], str | None],
    stop: Event,
) -> None:
    """Run until `stop` is set. Then score what was sampled, journal it, and try to deliver it."""
    with _locked(settings.folder), contextlib.ExitStack() as stack:
        journal = stack.enter_context(contextlib.closing(Journal(settings.folder / "journal.db")))
        engine = Engine(rules, journal.epoch, journal.last, unit_of)
        teacher = stack.enter_context(contextlib.closing(Teacher(engine, journal, settings.folder)))
        stack.enter_context(control.serving(settings, {"label": teacher.label}))
        outbox = Outbox(journal, _sink(settings, mqtt, journal))
        log.info("started", node=str(settings.origin), sources=list(sampler.pulses), kernels=backend())
        sampler.start()
        outbox.start()
        try:
            _Loop(sampler, engine, teacher, outbox, mqtt.heartbeat.total_seconds() if mqtt else math.inf).run(
                stop
            )
        finally:
            sampler.stop()
            outbox.close()
        log.info("stopped")


class _Loop:
    def __init__(
        self, sampler: Sampler, engine: Engine, teacher: Teacher, outbox: Outbox, heartbeat_s: float
    ) -> None:
        self._sampler, self._engine, self._teacher, self._outbox = sampler, engine, teacher, outbox
        self._heartbeat_s = heartbeat_s
        now = time.monotonic()
        self._next_beat, self._check_rules_at = now + heartbeat_s, now + _UNMATCHED_AFTER_S
        self._warming_up = False

    def run(self, stop: Event) -> None:
        next_tick = 0.0
        while not stop.is_set():
            self._score(1.05 * _TICK_S)
            if (now := time.monotonic()) >= next_tick:
                self._tick(now)
                next_tick = now + 0.9 * _TICK_S
        self._sampler.stop()
        deadline = time.monotonic() + _DRAIN_S
        while not self._sampler.finished and time.monotonic() < deadline:
            self._score(0.05)
        self._send(self._engine.flush())

    def _score(self, timeout_s: float) -> None:
        if item := self._sampler.next(timeout_s):
            source, block = item
            raised = self._engine.feed(block, source)
            self._teacher.observe(source, block, raised)
            self._send([alert for _, alert in raised])

    def _tick(self, now: float) -> None:
        for source, pulse in self._sampler.pulses.items():
            if finding := pulse.check(source, now):
                self._send([self._engine.number(finding, time.time())])
            if now - pulse.heard_at >= _IDLE_S and not self._sampler.behind:
                self._send(self._engine.flush(source))
        if bool(warming_up := self._engine.warming_up()) != self._warming_up:
            self._warming_up = bool(warming_up)
            log.info(f"warming up: {warming_up} series are not judged yet" if warming_up else "warmed up")
            self._next_beat = now
        if now >= self._next_beat:
            self._outbox.put([], self._summary())
            self._next_beat = now + self._heartbeat_s
        if now >= self._check_rules_at:
            self._check_rules_at = math.inf
            for rule in self._engine.idle_rules():
                log.warning("no series matches this detector yet", detector=rule.name, series=rule.series)

    def _send(self, alerts: list[Alert]) -> None:
        if alerts:
            self._outbox.put(alerts, self._summary())

    def _summary(self) -> Status:
        return Status(
            "online", open_episodes=self._engine.open_episodes, warming_up=self._engine.warming_up()
        )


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
