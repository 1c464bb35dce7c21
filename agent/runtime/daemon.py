"""The daemon's loop takes blocks from the sources, scores them, and sends the alerts."""

import contextlib
import math
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol

import numpy as np
import structlog

from edgewatch.agent import clock
from edgewatch.agent.block import Block
from edgewatch.agent.control import unix_socket
from edgewatch.agent.control.loop_calls import LoopCalls
from edgewatch.agent.engine import Raised
from edgewatch.agent.engine.finding import Finding
from edgewatch.agent.errors import InputError
from edgewatch.agent.labelling import LabelService
from edgewatch.agent.runtime.config import AgentConfig
from edgewatch.agent.runtime.latest import LatestSamples
from edgewatch.agent.runtime.sampler import Sampler
from edgewatch.agent.runtime.scorer import Scorer
from edgewatch.agent.runtime.status import describe, source_state
from edgewatch.agent.runtime.unwatched import UnwatchedLog
from edgewatch.agent.runtime.uplink import Uplink
from edgewatch.agent.state.checkpoint import Checkpoint, save_pause_s
from edgewatch.agent.state.file import StateFile
from edgewatch.agent.state.lock import locked
from edgewatch.detectors.kernels import backend
from edgewatch.transports.messages.alert import is_count
from edgewatch.transports.storage.journal import Journal

if TYPE_CHECKING:
    from edgewatch.agent.control.tap import Tap

log = structlog.get_logger()

_TICK_S = 1.0
"""Sources are checked and the status is sent at this pace. Shorter reacts sooner, but wakes the CPU more."""
_IDLE_S = 2.5
"""After this long without rows from a recording, its alerts stop waiting to be merged with later ones."""
_DRAIN_S = 2.0
"""At a stop, queued blocks are scored for up to this long. Longer loses fewer, but delays the exit."""
_UNMATCHED_AFTER_S = 60
"""A detector with no series is warned of after this long, which gives slow sources time to start."""


class SupervisorProtocol(Protocol):
    """The supervisor is told of the daemon's progress, and says when to stop or reload."""

    def stopping(self) -> bool: ...
    def reload_wanted(self) -> bool: ...
    def ready(self) -> None: ...
    def alive(self) -> None: ...


def run(config: AgentConfig, reload: Callable[[], AgentConfig], supervisor: SupervisorProtocol) -> None:
    """Run until told to stop. Then score what was sampled, journal it, save, and try to deliver."""
    folder = config.agent.folder
    with locked(folder), contextlib.closing(StateFile(folder / "state.bin")) as file:
        saved = file.load()  # This comes first, so that a newer release's folder is left untouched.
        issued = saved["sequence"] if is_count(saved.get("sequence")) else 0
        journal = Journal(folder / "journal.db", config.agent.journal_bytes, issued)
        with contextlib.closing(journal):
            daemon = _Daemon(config, journal, file, saved)
            commands = daemon.commands | {"samples": daemon.samples}  # The collector may not ask for those.
            with contextlib.closing(daemon), unix_socket.serving(config.agent, commands):
                log.info(
                    "started", node=str(config.agent.origin), sources=list(config.sources), kernels=backend()
                )
                supervisor.ready()
                daemon.loop(reload, supervisor)
    log.info("stopped")


class _Daemon:
    def __init__(
        self, config: AgentConfig, journal: Journal, file: StateFile, saved: dict[str, object]
    ) -> None:
        self._config = config
        self._journal = journal
        self._file = file
        try:
            self._restore(Checkpoint.from_map(saved))
        except (ValueError, KeyError, TypeError) as error:
            file.set_aside(error)
            self._restore(Checkpoint())
        self._sampler = Sampler()
        self._latest = defaultdict[str, LatestSamples](LatestSamples)
        self._tap: Tap | None = None
        self._started = time.monotonic()
        self._next_save = self._started + (0 if self._scorer.spent_checkpoint else save_pause_s(0, 0))
        self._loop_calls = LoopCalls(self._sampler.wake)
        self.call = self._loop_calls.call
        self._labels = LabelService(self._scorer.engine, journal, config.agent.folder, self)
        self.commands = {
            "label": self._labels.label,
            "verdicts": self._labels.listing,
            "silence": self._loop_calls.through_loop(self._silence),
            "status": self._loop_calls.through_loop(self._status),
        }
        self._uplink = Uplink(
            config, self._scorer.engine, journal, self.commands, lambda: self._scorer.running_silences()
        )
        self._start_sources()

    def loop(self, reload: Callable[[], AgentConfig], supervisor: SupervisorProtocol) -> None:
        next_tick, until_due_s = 0.0, 0.0
        while not supervisor.stopping():
            # The wait is a little over a tick, so that a source at 1 Hz is all that wakes the loop.
            self._score(min(max(until_due_s, 0.0), 1.05 * _TICK_S))
            if supervisor.reload_wanted():
                self._reload(reload)
                supervisor.ready()
            self._loop_calls.run()
            if (now := time.monotonic()) >= next_tick:
                self._tick(now)
                supervisor.alive()
                next_tick = now + 0.9 * _TICK_S
            if (until_due_s := self._scorer.until_due_s()) <= 0:
                self._advance()
        self._sampler.stop()
        deadline = time.monotonic() + _DRAIN_S
        while not self._sampler.finished and time.monotonic() < deadline:
            self._score(0.05)
        self._uplink.send(self._scorer.engine.flush())
        self._save(is_last=True)

    def dismiss(self, episode: int) -> bool:
        self._uplink.send(alerts := self._scorer.dismiss(episode))
        return bool(alerts)

    def samples(self, request: unix_socket.Message) -> unix_socket.Message:
        """Answer `edgewatch read`, on the socket's thread."""
        from edgewatch.agent.control.tap import Tap, fingerprint

        name = str(request.get("source"))
        source = self._config.sources.get(name)
        if source is None or fingerprint(source.settings) != request.get("fingerprint"):
            raise InputError("the agent has no source of this name with these settings")
        self._tap = self._tap or Tap()
        return self._tap.take(name, request.get("start"))

    def close(self) -> None:
        self._sampler.stop()
        self._uplink.close()
        self._labels.close()

    def _restore(self, checkpoint: Checkpoint) -> None:
        """Build the scorer from a checkpoint, brought up to date with the alerts journalled since."""
        checkpoint.follow(self._journal)
        self._detector_clock = clock.DetectorClock(checkpoint.timeline)
        self._scorer = Scorer(self._config, checkpoint, self._detector_clock)

    def _start_sources(self) -> None:
        self._sampler.run(self._config.sources)
        for name in self._scorer.lost_sources:
            self._sampler.sources[name][1].resume_lost()
        self._check_rules_at = time.monotonic() + _UNMATCHED_AFTER_S
        self._unwatched = UnwatchedLog(self._config.rules)

    def _reload(self, reload: Callable[[], AgentConfig]) -> None:
        """Nothing is swapped until the new config has proved good."""
        try:
            config = reload()
            if replace(config.agent, tags=self._config.agent.tags) != self._config.agent:
                raise InputError("a change under [agent] needs a restart, unless it is to the tags")
            self._uplink.send(self._scorer.engine.flush())
            scorer = Scorer(config, self._scorer.checkpoint(is_last=True), self._detector_clock)
            self._labels.attach(scorer.engine)
        except Exception as error:
            log.error("the new config is refused; the old one runs on", cause=str(error))
            return
        self._config = config
        self._scorer = scorer
        self._uplink.reload(config, scorer.engine)
        self._start_sources()
        log.info("reloaded", sources=list(config.sources), detectors=[rule.name for rule in config.rules])

    def _score(self, timeout_s: float) -> None:
        if item := self._sampler.next(timeout_s):
            source, block = item
            block, raised = self._scorer.feed(source, block)
            self._latest[source].observe(block)
            if self._tap:
                self._tap.observe(source, block)
            self._labels.observe(source, block, raised)
            self._uplink.observe(source, block, raised)

    def _advance(self) -> None:
        """Raise the alerts of the durations that have run out, unless a waiting sample could cancel them."""
        for source, alerts in () if self._sampler.behind else self._scorer.advance():
            names = self._scorer.series.get(source, ())
            block = Block(names, np.zeros(0), np.zeros((0, len(names))))
            self._uplink.observe(source, block, [Raised(0, alert) for alert in alerts])

    def _tick(self, now: float) -> None:
        """Do the periodic work: check the sources, send the status and telemetry, and save when due."""
        engine = self._scorer.engine
        engine.epoch = self._journal.epoch  # The journal renames the alerts that were raised meanwhile.
        findings = list[Finding]()
        states = {}
        for name, (source, health) in self._sampler.sources.items():
            if finding := health.check(name, now):
                findings.append(finding)
            if source.recorded and now - health.last_block_at >= _IDLE_S and not self._sampler.behind:
                self._uplink.send(engine.flush(name))
            states[name] = source_state(health)
        self._uplink.send(self._scorer.report(findings))
        if engine.held_back:
            self._advance()
        self._uplink.tick(now, states)
        if now >= self._next_save:
            self._save()
            self._next_save = now + save_pause_s(now - self._started, self._file.size)
        self._unwatched.tick(now, self._scorer.series)
        if now >= self._check_rules_at:
            self._check_rules_at = math.inf
            for rule in engine.idle_rules():
                log.warning("no series matches this detector yet", detector=rule.name, series=rule.series)

    def _save(self, is_last: bool = False) -> None:
        """Start a save. If the state cannot be collected, the last good file stays and the daemon runs on."""
        try:
            self._file.save(self._scorer.checkpoint(is_last).to_map())
        except Exception as error:
            log.error("cannot collect the learned state", cause=repr(error), exc_info=True)

    def _status(self, request: unix_socket.Message) -> unix_socket.Message:
        running_s = time.monotonic() - self._started
        latest = {name: self._latest[name].by_series() for name in self._config.sources}
        return describe(self._config, self._sampler, self._scorer, self._uplink.outbox, running_s, latest)

    def _silence(self, request: unix_socket.Message) -> unix_socket.Message:
        self._scorer.silence(request)
        self._uplink.send_status_soon()
        self._save()
        return {"silences": self._scorer.running_silences()}
