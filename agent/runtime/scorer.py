"""The scorer runs the engine for the daemon: on the detectors' clock, with silences, from a checkpoint."""

import math
from collections.abc import Mapping
from typing import Any

import structlog

from edgewatch.agent import clock
from edgewatch.agent.block import Block
from edgewatch.agent.engine import Engine, Raised
from edgewatch.agent.engine.finding import SILENCE, Finding
from edgewatch.agent.engine.silences import MAX_SILENCES, Silence, window_end
from edgewatch.agent.errors import InputError
from edgewatch.agent.runtime import liveness
from edgewatch.agent.runtime.config import AgentConfig
from edgewatch.agent.state.checkpoint import Checkpoint
from edgewatch.transports.messages.alert import Alert, Ending, is_text

log = structlog.get_logger()

_DAEMON = "\0"
"""This stands for the source of the findings that the daemon makes itself."""
_LONGEST_SILENCE_S = 366 * 86_400
_IN_FLIGHT_S = 0.15
"""A timer waits this long for a sample that was taken before it ran out. Longer delays its alert."""


class Scorer:
    """A scorer holds the engine of one config. A reload makes a new one from the old one's checkpoint."""

    def __init__(
        self, config: AgentConfig, checkpoint: Checkpoint, detector_clock: clock.DetectorClock
    ) -> None:
        """Raises ValueError, KeyError or TypeError if what was learned is damaged."""
        self._config = config
        self._detector_clock = detector_clock
        self.silences = checkpoint.silences
        devices = config.device_monitor()
        self.engine = Engine(
            config.rules,
            checkpoint.epoch,
            checkpoint.sequence,
            config.unit_of,
            self._silenced_until,
            devices,
        )
        self.engine.restore(checkpoint.learned)
        for name, each in config.sources.items():
            if devices and each.source.discoveries:
                each.source.discoveries.earlier_devices = devices.known(name)
        self._live_sources = [name for name, each in config.sources.items() if not each.source.recorded]
        """A recording has times of its own, so only its rows move its clock."""
        self.lost_sources: list[str] = []
        """These sources had an open `silence` episode in the checkpoint."""
        self.series: dict[str, tuple[str, ...]] = {}
        """These are the series in each source's last block."""
        self._orphans: list[Finding] = []
        for alert in checkpoint.open_alerts:
            source = alert.series.partition(".")[0]
            if alert.detector == SILENCE and alert.series in config.sources:
                self.lost_sources.append(alert.series)
                self.engine.adopt(alert, liveness.episode(alert.series))
            elif source not in config.sources or not self.engine.resume(alert):
                self.engine.adopt(alert, alert)
                self._orphans.append(_ending(alert, "removed" if source in config.sources else "gone"))
        self.spent_checkpoint = self.until_due_s() <= 0
        """Whether the checkpoint may hold timers, which a crash would revive unless it is replaced."""

    def checkpoint(self, is_last: bool = False) -> Checkpoint:
        """With `is_last`, this scorer takes no more samples, so its timers can be handed on."""
        return Checkpoint(
            epoch=self.engine.epoch,
            sequence=self.engine.sequence,
            open_alerts=self.engine.open_alerts,
            learned=self.engine.save(with_timers=is_last),
            silences=self.silences,
            timeline=self._detector_clock.save(),
        )

    def feed(self, source: str, block: Block) -> tuple[Block, list[Raised]]:
        """Score a block, and return it in Unix time with its alerts. A recording keeps its own times."""
        configured = self._config.sources.get(source)
        if configured:
            self.series[source] = block.names
        if step := self._detector_clock.check():
            log.warning("the clock was set; detectors are not affected", step_s=round(step, 1))
        if configured is None or configured.source.recorded:
            return block, self.engine.feed(block, source) if configured else []
        shift, stepped = self._detector_clock.shift, self._detector_clock.stepped
        return block.shifted(stepped), self.engine.feed(block.shifted(shift), source, stepped - shift)

    def report(self, findings: list[Finding]) -> list[Alert]:
        """Raise the daemon's findings, and resolve the episodes of detectors and sources that are gone."""
        findings, self._orphans = findings + self._orphans, []
        if not findings and not self.engine.held_back:
            return []
        self._detector_clock.check()
        return self.engine.report(findings, clock.now() + self._detector_clock.stepped, _DAEMON)

    def until_due_s(self) -> float:
        """Return the time until `advance` has something to do."""
        due_at = min(map(self.engine.due_at, self._live_sources), default=math.inf)
        return due_at + _IN_FLIGHT_S - self._now()

    def advance(self) -> list[tuple[str, list[Alert]]]:
        """Let the engine's clock catch up, and return each source's alerts. No block may be waiting."""
        self._detector_clock.check()
        now, skew = self._now() - _IN_FLIGHT_S, self._detector_clock.stepped - self._detector_clock.shift
        return [
            (name, alerts) for name in self._live_sources if (alerts := self.engine.advance(now, name, skew))
        ]

    def dismiss(self, episode: int) -> list[Alert]:
        """End an episode as a false alarm, if it is open."""
        return self.engine.dismiss(episode, clock.now() + self._detector_clock.stepped)

    def silence(self, request: Mapping[str, Any]) -> None:
        """Hold back the alerts of `series` for `seconds`; 0 ends every silence. Raises InputError.

        With `ends`, the silence that has exactly those globs is ended, and the others stay.
        """
        if isinstance(ends := request.get("ends"), list | tuple):
            self.silences = [silence for silence in self.silences if list(silence.series) != list(ends)]
            log.info("silence ended", series=list(ends))
            return
        seconds = request.get("seconds")
        series = request.get("series") or ["*"]
        if not isinstance(seconds, int | float) or not 0 <= seconds <= _LONGEST_SILENCE_S:
            raise InputError("a silence may last up to a year")
        if not isinstance(series, list) or not all(map(is_text, series)):
            raise InputError("the series must be a list of globs")
        running = [s for s in self.silences if s.until > self._now() and seconds and list(s.series) != series]
        if len(running) >= MAX_SILENCES:
            raise InputError(f"there are {MAX_SILENCES} silences already. End them with --clear")
        self.silences = running + [Silence(self._now() + seconds, series)] * bool(seconds)
        log.info("silence", seconds=seconds, series=series)

    def running_silences(self) -> list[dict[str, Any]]:
        left = [(silence.until - self._now(), silence.series) for silence in self.silences]
        return [{"series": series, "seconds_left": round(left_s)} for left_s, series in left if left_s > 0]

    def _now(self) -> float:
        return clock.now() + self._detector_clock.shift

    def _silenced_until(self, series: str, time: float) -> float | None:
        """Return the time until which the series' alerts are held back, or None if they are not."""
        if any(silence.covers(series, self._now()) for silence in self.silences):
            return time + 1  # A command can end a silence at any moment, so the engine must ask again.
        return window_end(self._config.maintenance, series, time)


def _ending(alert: Alert, ended: Ending) -> Finding:
    return Finding(
        row=0, episode=alert, state="resolved", detector=alert.detector, series=alert.series, ended=ended
    )
