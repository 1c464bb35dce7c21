"""The uplink sends all that leaves the node: alerts, status and telemetry. It also receives commands."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import structlog

from edgewatch.agent.block import Block
from edgewatch.agent.control.commands import CommandHandler
from edgewatch.agent.control.unix_socket import Handler
from edgewatch.agent.engine import Engine, Raised
from edgewatch.agent.runtime.config import AgentConfig
from edgewatch.agent.runtime.reporter import Reporter
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.status import MAX_SOURCES, Status
from edgewatch.transports.stdout import Printer
from edgewatch.transports.storage.journal import Journal
from edgewatch.transports.storage.outbox import Outbox

if TYPE_CHECKING:
    from edgewatch.transports.mqtt.home_assistant import HomeAssistant

log = structlog.get_logger()

_RECOUNT_S = 10.0
"""While no source changes, the series that are warming up are counted at least this often.

Shorter updates the status sooner, but each count visits every detector.
"""
_RECOUNT_SHARE = 0.2
"""While some warm up, the pause is this share of the time so far, so that a short warm-up ends promptly."""


class Uplink:
    """The uplink journals alerts and delivers them over MQTT, or to stdout if the config has no `[mqtt]`."""

    def __init__(
        self,
        config: AgentConfig,
        engine: Engine,
        journal: Journal,
        handlers: Mapping[str, Handler],
        silences: Callable[[], list[dict[str, Any]]],
    ) -> None:
        self._journal = journal
        self._silences = silences
        self._commands = CommandHandler(handlers, self.send_status_soon)
        self._sources: dict[str, str] = {}
        self._names: dict[str, tuple[str, ...]] = {}
        self._warming_up = False
        self._warming_since = 0.0
        self._publish: Callable[[str, bytes], None] = lambda kind, payload: None
        self._carry: Callable[[HomeAssistant | None], None] = lambda home_assistant: None
        self._reporter = Reporter(config, engine, lambda kind, payload: self._publish(kind, payload))
        self._connect(config, engine)
        self._attach(config, engine)

    def reload(self, config: AgentConfig, engine: Engine) -> None:
        """The link is kept, unless its settings have changed."""
        if config.mqtt != self._config.mqtt:
            self.outbox.close()
            self._connect(config, engine)
        self._reporter.reload(config, engine)
        self._attach(config, engine)

    def close(self) -> None:
        self._commands.close()
        self._reporter.close()
        self.outbox.close()

    def send(self, alerts: Sequence[Alert]) -> None:
        if alerts:
            self.outbox.put(alerts, self._status())

    def observe(self, source: str, block: Block, raised: Sequence[Raised]) -> None:
        """Send the alerts of the block that the engine has just scored, and show it to the telemetry."""
        if raised:
            self.send([alert for _, alert in raised])
        if block.names is not self._names.get(source):
            self._names[source] = block.names
            self._recount_at = 0.0
        self._reporter.observe(source, block, raised)

    def tick(self, now: float, sources: dict[str, str]) -> None:
        """Given each source's state, send the telemetry that is due, and the status if due or changed."""
        if sources != self._sources:
            self._sources = sources
            self._status_due_at = now
        if now >= self._recount_at:
            self._recount(now)
        self._reporter.tick(now)
        if now >= self._status_due_at:
            self._status_due_at = now + (
                self._config.mqtt.heartbeat.total_seconds() if self._config.mqtt else math.inf
            )
            self.outbox.put([], self._status())

    def _connect(self, config: AgentConfig, engine: Engine) -> None:
        """Even the first status lists the open episodes, since the collector closes any that it omits."""
        status = Status("online", open_episodes=engine.open_episodes, tags=config.agent.tags)
        if config.mqtt is None:
            self.outbox = Outbox(self._journal, Printer(self._journal))
        else:
            from edgewatch.transports.mqtt.publisher import Publisher

            publisher = Publisher(config.mqtt, config.agent.origin, self._journal)
            publisher.on_command = self._commands.take
            publisher.on_watch = self._reporter.watch
            publisher.on_recall = self._reporter.archive.recall
            publisher.notify(status)
            self._publish = publisher.share
            self._carry = publisher.carry
            self.outbox = Outbox(self._journal, publisher)
        self.outbox.put([], status)
        self.outbox.start()

    def _attach(self, config: AgentConfig, engine: Engine) -> None:
        self._config = config
        self._engine = engine
        self._carry(self._reporter.home_assistant)
        self._status_due_at = self._recount_at = 0.0

    def send_status_soon(self) -> None:
        self._status_due_at = 0.0

    def _recount(self, now: float) -> None:
        if bool(count := self._engine.warming_up()) != self._warming_up:
            self._warming_up = bool(count)
            self._warming_since = self._status_due_at = now
            log.info(f"warming up: {count} series are not judged yet" if count else "warmed up")
        pause_s = _RECOUNT_SHARE * (now - self._warming_since) if count else math.inf
        self._recount_at = now + min(pause_s, _RECOUNT_S)

    def _status(self) -> Status:
        (answered, refusal), position = self._commands.answer, self._config.agent.position
        return Status(
            "online",
            open_episodes=self._engine.open_episodes,
            warming_up=self._engine.warming_up(),
            sources=dict(list(self._sources.items())[:MAX_SOURCES]),
            answered=answered,
            refusal=refusal,
            silences=tuple(
                {"series": each["series"], "until": round(time.time() + each["seconds_left"])}
                for each in self._silences()
            ),
            position=(position[0], position[1]) if position else None,
            tags=self._config.agent.tags,
        )
