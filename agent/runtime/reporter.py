"""The reporter publishes the telemetry that the config asks for."""

import re
import time
from collections.abc import Callable, Iterable, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING

from edgewatch.agent.block import Block
from edgewatch.agent.engine import Engine, Raised
from edgewatch.agent.runtime.config import AgentConfig
from edgewatch.agent.telemetry.archive import Archive
from edgewatch.agent.telemetry.context import Basis, Snippets
from edgewatch.agent.telemetry.sender import VitalsSender
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.recall import Watch
from edgewatch.transports.messages.telemetry import MAX_NAME, About, Vitals

if TYPE_CHECKING:
    from edgewatch.transports.mqtt.home_assistant import HomeAssistant

_NEIGHBOURS = 5
"""An alert's chart shows this many siblings. More make its context larger."""


class Reporter:
    """The reporter sees every block and alert, and sends vitals, context and Home Assistant's sensors."""

    def __init__(self, config: AgentConfig, engine: Engine, share: Callable[[str, bytes], None]) -> None:
        """`share` publishes a payload on one of the node's topics, if the link is up."""
        self._share = share
        self.archive = Archive(config.agent.folder / "vitals")
        self._vitals: VitalsSender | None = None
        self._snippets: Snippets | None = None
        self.home_assistant: HomeAssistant | None = None
        self._attach(config, engine)

    def reload(self, config: AgentConfig, engine: Engine) -> None:
        """The samples that charts are cut from are kept, and so are the vitals that are being summed up."""
        if (config.vitals, config.mqtt) != (self._config.vitals, self._config.mqtt):
            self._vitals = None
        self._attach(config, engine)

    def _attach(self, config: AgentConfig, engine: Engine) -> None:
        self._config = config
        self._engine = engine
        self._encoding = config.mqtt.encoding if config.mqtt else "msgpack"
        if config.mqtt and config.vitals.enabled and not self._vitals:
            self._vitals = VitalsSender(config.vitals, self._encoding, self.archive, self._describe)
        if config.mqtt and config.context.enabled:
            self._snippets = self._snippets or Snippets(self._basis)
            self._snippets.keep_only(config.sources)
        else:
            self._snippets = None
        self._sequence = engine.sequence
        """The alerts up to this one have been seen."""
        self._latest: dict[str, tuple[float, str | None]] = {}
        self.home_assistant = None
        if config.mqtt and config.home_assistant and config.home_assistant.enabled:
            from edgewatch.transports.mqtt.home_assistant import HomeAssistant

            self.home_assistant = HomeAssistant(
                config.mqtt, config.agent.origin, config.home_assistant.prefix, self._has_sensor
            )

    def observe(self, source: str, block: Block, raised: Sequence[Raised]) -> None:
        if self._vitals:
            self._vitals.add(source, block)
        if self._snippets:
            alerts = [alert for _, alert in raised]
            if self._engine.sequence != self._sequence:
                alerts = [*self._unseen(alerts), *alerts]
            self._snippets.add(source, block, alerts, time.monotonic())

    def tick(self, now: float) -> None:
        if self._snippets:
            for alert in self._unseen([]) if self._engine.sequence != self._sequence else ():
                self._snippets.capture(alert, now)
            for context in self._snippets.take(now):
                self._share("context", context.encode(self._encoding))
        if self._vitals and (vitals := self._vitals.due(now)):
            self._share("vitals", vitals.encode(self._encoding))
            if self.home_assistant and not vitals.live:
                self._note_latest(vitals)
        if self.home_assistant:
            self.home_assistant.update(self._problems(), self._latest)

    def watch(self, watch: Watch) -> None:
        """Send live vitals for a while. This is thread-safe."""
        if sender := self._vitals:
            sender.watch(time.monotonic() + watch.seconds)

    def close(self) -> None:
        self.archive.close()

    def _has_sensor(self, series: str) -> bool:
        """Return whether the config would give Home Assistant this series. This is thread-safe."""
        vitals = self._config.vitals
        return vitals.enabled and vitals.names(series) and series.partition(".")[0] in self._config.sources

    def _note_latest(self, vitals: Vitals) -> None:
        """Home Assistant gets a sensor only for the series that the settings name."""
        named = filter(self._config.vitals.names, vitals.series)
        fresh = {name: (vitals.series[name][1], self._unit(name)) for name in named}
        self._latest = dict(list((self._latest | fresh).items())[-len(fresh) - 100 :])

    def _describe(self, names: Iterable[str]) -> dict[str, About]:
        kinds = {each.series: each.kind for each in self._engine.describe() if each.kind != "unknown"}
        return {name: About((self._unit(name) or "")[:MAX_NAME] or None, kinds.get(name)) for name in names}

    def _unseen(self, given: list[Alert]) -> list[Alert]:
        """Return the other open alerts since the last call. A source that pauses gets them with no block."""
        seen, self._sequence = self._sequence, self._engine.sequence
        if self._sequence - seen <= len(given):
            return []
        ids = {alert.id for alert in given}
        return [alert for alert in self._engine.open_alerts if alert.sequence > seen and alert.id not in ids]

    def _basis(self, alert: Alert) -> Basis:
        if found := self._engine.detector_of(alert):
            detector, subject, subjects = found
            if detector.subject == "member":
                return Basis(siblings=_siblings(alert.series, subject, subjects))
            settings = detector.settings
        else:  # The episode has ended within its block.
            rules = (rule for rule in self._config.rules if rule.name == alert.detector)
            settings = next((rule.settings for rule in rules if rule.matches(alert.series)), None)
        period = getattr(settings, "period", None)
        return Basis(period_s=period.total_seconds() if isinstance(period, timedelta) else None)

    def _problems(self) -> dict[str, bool]:
        """Tell, for each source, whether any of its series has an open episode."""
        alerts = self._engine.open_alerts
        troubled = {series.partition(".")[0] for alert in alerts for series in (alert.series, *alert.related)}
        return {name: name in troubled for name in self._config.sources}

    def _unit(self, series: str) -> str | None:
        return self._config.unit_of(series) or ("%" if series.endswith("percent") else None)


def _siblings(series: str, member: str, members: Sequence[str]) -> list[str]:
    """Guess the like series of a member's neighbours: `motes.7.light` of member `7` gives `motes.8.light`.

    A member's name can occur twice in its series, so some of the guesses may not exist.
    """
    index = members.index(member)
    near = sorted(range(len(members)), key=lambda other: abs(other - index))[1 : 1 + _NEIGHBOURS]
    places = [match.start() for match in re.finditer(f"(?={re.escape(member)})", series)]
    return [series[:at] + members[other] + series[at + len(member) :] for other in near for at in places]
