"""The daemon loop: samples in, through the engine, alerts out."""

import contextlib
import fcntl
import math
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from queue import SimpleQueue
from typing import Protocol

import structlog

from agent import clock, control
from agent.engine.finding import Finding
from agent.errors import InputError
from agent.labelling import Teacher
from agent.memory import Memory, save_pause_s
from agent.orders import Orders
from agent.plan import Plan
from agent.sampler import Sampler
from agent.scorer import Scorer
from agent.state import StateFile
from agent.status import describe, source_state
from agent.telemetry.reporter import Reporter
from detectors.kernels import backend
from transports.alert import Alert
from transports.database import StorageError
from transports.journal import Journal
from transports.outbox import Outbox
from transports.status import MAX_SOURCES, Status
from transports.stdout import Printer

log = structlog.get_logger()

_TICK_S = 1.0
_IDLE_S = 2.5  # With no samples for this long, an alert stops waiting for more.
_DRAIN_S = 2.0
_UNMATCHED_AFTER_S = 60


class Supervisor(Protocol):
    """Whoever runs the daemon: it is told of progress, and says when to stop or reload."""

    def stopping(self) -> bool: ...
    def reload_wanted(self) -> bool: ...
    def ready(self) -> None: ...
    def alive(self) -> None: ...


def run(plan: Plan, reload: Callable[[], Plan], supervisor: Supervisor) -> None:
    """Run until told to stop. Then score what was sampled, journal it, save, and try to deliver."""
    folder = plan.agent.folder
    with _locked(folder), contextlib.closing(StateFile(folder / "state.bin")) as file:
        saved = file.load()  # First, so that a newer release's folder is left wholly untouched.
        with contextlib.closing(Journal(folder / "journal.db", plan.agent.journal_bytes)) as journal:
            daemon = _Daemon(plan, journal, file, saved)
            with contextlib.closing(daemon), control.serving(plan.agent, daemon.commands):
                log.info("started", node=str(plan.agent.origin), sources=list(plan.feeds), kernels=backend())
                supervisor.ready()
                daemon.loop(reload, supervisor)
    log.info("stopped")


class _Daemon:
    def __init__(self, plan: Plan, journal: Journal, file: StateFile, saved: dict[str, object]) -> None:
        self._plan, self._journal, self._file = plan, journal, file
        try:
            self._recall(Memory.from_map(saved))
        except (ValueError, KeyError, TypeError) as error:
            file.set_aside(error)
            self._recall(Memory())
        self._teacher = Teacher(self._scorer.engine, journal, plan.agent.folder)
        self._sampler = Sampler()
        self._started = time.monotonic()
        self._next_beat, self._next_save = self._started, self._started + save_pause_s(0, 0)
        self._warming_up = False
        self._errands: SimpleQueue[tuple[control.Handler, control.Message, Future[control.Message]]] = (
            SimpleQueue()
        )
        self.commands = {
            "label": lambda request: self._teacher.label(request),
            "silence": self._in_the_loop(self._silence),
            "status": self._in_the_loop(lambda _: self._status()),
        }
        self._orders = Orders(self.commands, self._beat_soon)
        self._connect()
        self._reporter = Reporter(plan, lambda kind, payload: self._share(kind, payload))
        self._sources: dict[str, str] = {}
        self._start_sources()

    def loop(self, reload: Callable[[], Plan], supervisor: Supervisor) -> None:
        next_tick = 0.0
        while not supervisor.stopping():
            self._score(1.05 * _TICK_S)
            if supervisor.reload_wanted():
                self._reload(reload)
                supervisor.ready()
            while not self._errands.empty():
                handler, request, answer = self._errands.get()
                try:
                    answer.set_result(handler(request))
                except InputError as error:
                    answer.set_exception(error)
            if (now := time.monotonic()) >= next_tick:
                self._tick(now)
                supervisor.alive()
                next_tick = now + 0.9 * _TICK_S
        self._sampler.stop()
        deadline = time.monotonic() + _DRAIN_S
        while not self._sampler.finished and time.monotonic() < deadline:
            self._score(0.05)
        self._send(self._scorer.engine.flush())
        self._save()

    def close(self) -> None:
        self._sampler.stop()
        self._orders.close()
        self._reporter.close()
        self._outbox.close()
        self._teacher.close()

    def _connect(self) -> None:
        self._share: Callable[[str, bytes], None] = lambda kind, payload: None
        if self._plan.mqtt is None:
            self._outbox = Outbox(self._journal, Printer(self._journal))
        else:
            from transports.publisher import Publisher

            publisher = Publisher(self._plan.mqtt, self._plan.agent.origin, self._journal)
            publisher.on_order, self._share = self._orders.take, publisher.share
            self._outbox = Outbox(self._journal, publisher)
        self._outbox.start()

    def _beat_soon(self) -> None:
        self._next_beat = 0.0

    def _recall(self, memory: Memory) -> None:
        journal = self._journal
        if memory.epoch != journal.epoch:  # Episode numbers mean nothing in another journal.
            memory.epoch, memory.sequence, memory.open_alerts = journal.epoch, 0, []
        memory.open_alerts = [alert for alert in memory.open_alerts if alert.sequence <= journal.last]
        memory.catch_up(journal.since(min(memory.sequence, journal.last)))
        memory.sequence = journal.last
        self._timeline = clock.Timeline(memory.timeline)
        self._scorer = Scorer(self._plan, memory, self._timeline)

    def _start_sources(self) -> None:
        self._sampler.run(self._plan.feeds)
        for name in self._scorer.lost_sources:
            self._sampler.sources[name][1].resume_lost()
        self._check_rules_at = time.monotonic() + _UNMATCHED_AFTER_S

    def _reload(self, reload: Callable[[], Plan]) -> None:
        """Nothing is swapped until the new config has proved good."""
        old = self._plan
        try:
            plan = reload()
            if plan.agent != old.agent:
                raise InputError("a change under [agent] needs a restart")
            self._send(self._scorer.engine.flush())
            scorer = Scorer(plan, self._scorer.memory(), self._timeline)
            teacher = Teacher(scorer.engine, self._journal, plan.agent.folder)
        except Exception as error:
            log.error("the new config is refused; the old one runs on", cause=str(error))
            return
        self._teacher.close()
        self._plan, self._scorer, self._teacher = plan, scorer, teacher
        if plan.mqtt != old.mqtt:
            self._outbox.close()
            self._connect()
        self._reporter.close()
        self._reporter = Reporter(plan, lambda kind, payload: self._share(kind, payload))
        self._start_sources()
        self._next_beat = 0.0
        log.info("reloaded", sources=list(plan.feeds), detectors=[rule.name for rule in plan.rules])

    def _score(self, timeout_s: float) -> None:
        if item := self._sampler.next(timeout_s):
            block, raised = self._scorer.feed(*item)
            self._teacher.observe(item[0], block, raised)
            self._send([alert for _, alert in raised])
            self._reporter.observe(item[0], block, raised, lambda: self._scorer.engine.scores(item[0]))

    def _tick(self, now: float) -> None:
        engine, findings = self._scorer.engine, list[Finding]()
        for name, (_, pulse) in self._sampler.sources.items():
            findings += filter(None, [pulse.check(name, now)])
            if now - pulse.heard_at >= _IDLE_S and not self._sampler.behind:
                self._send(engine.flush(name))
        self._send(self._scorer.report(findings))
        if bool(warming_up := engine.warming_up()) != self._warming_up:
            self._warming_up, self._next_beat = bool(warming_up), now
            log.info(f"warming up: {warming_up} series are not judged yet" if warming_up else "warmed up")
        sources = {name: source_state(pulse) for name, (_, pulse) in self._sampler.sources.items()}
        if sources != self._sources:
            self._sources, self._next_beat = sources, now
        self._reporter.tick(now, self._problems)
        if now >= self._next_beat:
            self._next_beat = now + (
                self._plan.mqtt.heartbeat.total_seconds() if self._plan.mqtt else math.inf
            )
            self._outbox.put([], self._summary())
        if now >= self._next_save:
            self._save()
            self._next_save = now + save_pause_s(now - self._started, self._file.size)
        if now >= self._check_rules_at:
            self._check_rules_at = math.inf
            for rule in engine.idle_rules():
                log.warning("no series matches this detector yet", detector=rule.name, series=rule.series)

    def _send(self, alerts: list[Alert]) -> None:
        if alerts:
            self._outbox.put(alerts, self._summary())

    def _save(self) -> None:
        self._file.save(self._scorer.memory().to_map())

    def _summary(self) -> Status:
        engine = self._scorer.engine
        (answered, refusal), position = self._orders.answer, self._plan.agent.position
        return Status(
            "online",
            open_episodes=engine.open_episodes,
            warming_up=engine.warming_up(),
            sources=dict(list(self._sources.items())[:MAX_SOURCES]),
            answered=answered,
            refusal=refusal,
            position=(position[0], position[1]) if position else None,
        )

    def _problems(self) -> dict[str, bool]:
        alerts = self._scorer.engine.open_alerts
        troubled = {series.partition(".")[0] for alert in alerts for series in (alert.series, *alert.related)}
        return {name: name in troubled for name in self._plan.feeds}

    def _status(self) -> control.Message:
        return describe(
            self._plan, self._sampler, self._scorer, self._outbox, time.monotonic() - self._started
        )

    def _silence(self, request: control.Message) -> control.Message:
        self._scorer.silence(request)
        self._save()
        return {"silences": self._scorer.running_silences()}

    def _in_the_loop(self, handler: control.Handler) -> control.Handler:
        """Only the loop's thread may touch the engine."""

        def ask(request: control.Message) -> control.Message:
            answer: Future[control.Message] = Future()
            self._errands.put((handler, request, answer))
            return answer.result(10)

        return ask


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Two agents on one journal would give different alerts the same id. The lock needs no writable disk."""
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            advice = 'Set another "state_dir" under [agent]'
            raise StorageError(f"{folder}: another agent is using it. {advice}") from error
        except OSError as error:
            log.error(
                "the state folder cannot be used; nothing will be kept",
                path=str(folder),
                cause=error.strerror,
            )
        yield
