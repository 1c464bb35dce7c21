"""The engine gives each block to every monitor, and turns their findings into numbered alerts."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from edgewatch.agent.block import Block
from edgewatch.agent.engine import ownership
from edgewatch.agent.engine.auto import AutoMonitor
from edgewatch.agent.engine.confirmation import Confirmation
from edgewatch.agent.engine.finding import Finding
from edgewatch.agent.engine.monitor import Description, Judge, Monitor, ScoringMonitor
from edgewatch.agent.engine.rule import Rule
from edgewatch.agent.engine.rule_monitor import RuleMonitor
from edgewatch.agent.engine.silence_filter import SilencedUntil, SilenceFilter
from edgewatch.agent.engine.verdicts.anomaly import Anomaly, Precedent
from edgewatch.agent.engine.verdicts.history import History
from edgewatch.detectors.kernels import Vector
from edgewatch.transports.messages.alert import MAX_RELATED, Alert, severity

_EPISODES, _DEVICES = "episodes", "devices"
"""These keys of the saved state stand beside those of the rules, which all have a `#`."""


class Raised(NamedTuple):
    """An alert, with the row of the block that decided it, or the first row after the timer that did."""

    row: int
    alert: Alert


def carried_into(epoch: str, saved: dict[str, Any]) -> dict[str, Any]:
    """Return saved state whose episodes an engine of this later epoch will take as its own."""
    return saved | {_EPISODES: saved[_EPISODES] | {"epoch": epoch}} if _EPISODES in saved else saved


def _monitor(rule: Rule) -> ScoringMonitor:
    return AutoMonitor(rule) if rule.is_auto else RuleMonitor(rule)


class Engine:
    """Findings pass their rule's confirmation and then the silences, and each that is left gets an id."""

    def __init__(
        self,
        rules: Sequence[Rule],
        epoch: str,
        last_sequence: int = 0,
        unit_of: Callable[[str], str | None] = lambda series: None,
        silenced_until: SilencedUntil = lambda series, time: None,
        devices: Monitor | None = None,
    ) -> None:
        """`devices` is a monitor that belongs to no rule, and watches for devices that fall silent."""
        self.monitors = [_monitor(rule) for rule in rules]
        self.devices = devices
        self.sequence = last_sequence
        self._all: list[Monitor] = [*self.monitors, *filter(None, [devices])]
        self.epoch = epoch
        """New alerts are numbered in this epoch. It may be changed, as the sequence runs on."""
        self._unit_of = unit_of
        self._confirmations: dict[Monitor, Confirmation] = {
            monitor: Confirmation(monitor.rule.confirm) for monitor in self.monitors if monitor.rule.confirm
        }
        self._open: dict[Hashable, Alert] = {}
        self._owners: dict[Hashable, Monitor] = {}
        self._saved_owners: dict[int, ownership.Signature] = {}
        self._saved_rules: set[str] = set()
        self._history = History()
        self._silence_filter = SilenceFilter(silenced_until, self._open.__contains__)
        self._last_times: dict[str, tuple[float, float]] = {}
        """The time of each source's last row, and its skew."""

    @property
    def open_alerts(self) -> list[Alert]:
        """The latest alert of each open episode."""
        return list(self._open.values())

    @property
    def open_episodes(self) -> tuple[int, ...]:
        return tuple(alert.episode for alert in self._open.values())

    @property
    def held_back(self) -> int:
        return len(self._silence_filter)

    def feed(self, block: Block, source: str = "", skew: float = 0.0) -> list[Raised]:
        """Score a source's next block, with full series names. Its times plus `skew` are Unix time."""
        if not len(block.times):
            return []
        self._last_times[source] = block.times.item(-1), skew
        findings: list[Finding] = []
        for monitor in self._all:
            if found := monitor.feed(source, block):
                self._owned(monitor, found)
            confirmation = self._confirmations.get(monitor)
            findings += confirmation.filter(source, block, found) if confirmation else found
        return self._raise(source, block.times, skew, findings) if findings or self.held_back else []

    def due_at(self, source: str = "") -> float:
        """Return when the next duration runs out for a source, on the clock of its blocks."""
        due_at = math.inf
        for monitor in self._all:  # This is asked after every block, and a generator would double its cost.
            due_at = min(due_at, monitor.due_at(source))
        return due_at

    def advance(self, now: float, source: str = "", skew: float = 0.0) -> list[Alert]:
        """Let the time pass with no sample from a source, and return the alerts that this brings."""
        findings = []
        for monitor in self._all:
            if monitor.due_at(source) <= now:
                findings += self._confirmed(monitor, monitor.advance(source, now), now)
        return self.report(findings, now, source, skew) if findings or self.held_back else []

    def report(self, findings: Iterable[Finding], time: float, source: str, skew: float = 0.0) -> list[Alert]:
        """Raise findings that belong to no block."""
        return [alert for _, alert in self._raise(source, np.array([time]), skew, findings)]

    def flush(self, source: str | None = None) -> list[Alert]:
        """Return the alerts that were waiting for more samples from a source that has ended, or from any."""
        alerts = []
        for name, (time, skew) in self._last_times.items():
            for monitor in self.monitors if source in (None, name) else ():
                if found := monitor.flush(name):
                    alerts += self.report(self._confirmed(monitor, found, time), time, name, skew)
        return alerts

    def warming_up(self) -> int:
        """Return how many series the default set cannot judge yet."""
        return sum(monitor.warming_up() for monitor in self.monitors)

    def scores(self, source: str = "", complete: bool = False) -> list[tuple[str, Vector]]:
        """Return every score of the source's last block, as `ScoringMonitor.scores` gives them."""
        return [column for monitor in self.monitors for column in monitor.scores(source, complete)]

    def describe(self) -> list[Description]:
        """Return what the default set has made of each series."""
        return [description for monitor in self.monitors for description in monitor.describe()]

    def idle_rules(self) -> list[Rule]:
        """Return the rules that match no series so far."""
        return [monitor.rule for monitor in self.monitors if monitor.idle]

    def detector_of(self, alert: Alert) -> Judge | None:
        """Return what judges the episode of an alert, while that is open."""
        key = self._key_of(alert.episode)
        return next((each.judge_of(key) for each in self.monitors if each is self._owners.get(key)), None)

    def anomalies_of(self, alert: Alert) -> tuple[str | None, list[Anomaly]]:
        """Return the name of the monitor behind an alert, if it still runs, and what it has measured."""
        name, anomalies = self._history.find(alert.episode) or (None, [])
        owners = (each.name for each in self._all if (each.name == name if name else each.could_raise(alert)))
        return next(owners, None), anomalies or [Anomaly.of_alert(alert)]

    def recent_anomalies(self, episode: int) -> list[Anomaly]:
        """Return what has been measured of an episode by now, if it is among the latest."""
        return (self._history.find(episode) or ("", []))[1]

    def set_precedents(self, precedents: Sequence[Precedent]) -> None:
        """Replace all verdicts, oldest first. They hold from the next sample on."""
        for monitor in self._all:
            monitor.set_precedents([each for each in precedents if each.rule == monitor.name])

    def insist(self, precedent: Precedent) -> None:
        """Alert again at the next sample if a real fault has been taken as normal, and is still there."""
        for monitor in self.monitors:
            if monitor.name == precedent.rule:
                monitor.insist(precedent.anomaly)

    def dismiss(self, episode: int, time: float) -> list[Alert]:
        """End an episode as a false alarm at a Unix time, if it is open. Set its precedents first."""
        if (monitor := self._owners.get(key := self._key_of(episode))) is None:
            return []
        return self.report(self._confirmed(monitor, [monitor.dismiss(key)], time), time, "\0")

    def save(self, with_timers: bool = False) -> dict[str, Any]:
        """Return what each monitor has learned, under a key that changes when its settings do."""
        rules: dict[Monitor | None, Rule] = {monitor: monitor.rule for monitor in self.monitors}
        owners = [
            [alert.episode, ownership.signature(rule)]
            for key, alert in self._open.items()
            if (rule := rules.get(self._owners.get(key)))
        ]
        episodes = {"epoch": self.epoch, "owners": owners, "history": self._history.save()}
        return {key: monitor.save(with_timers) for key, monitor in self._by_key().items()} | {
            _EPISODES: episodes
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        for key, monitor in self._by_key().items():
            if key in saved:
                monitor.restore(saved[key])
        self._saved_rules = {key.rpartition("#")[0] for key in saved}
        if (episodes := saved.get(_EPISODES)) and episodes["epoch"] == self.epoch:
            self._saved_owners = dict(episodes["owners"])
            self._history.restore(episodes["history"])

    def resume(self, alert: Alert) -> bool:
        """Continue an episode of an earlier run, and return whether a monitor has taken it."""
        owner = self._saved_owners.get(alert.episode)
        heirs = ownership.heirs(self.monitors, alert, owner, self._saved_rules)
        for monitor in (*filter(None, [self.devices]), *heirs):
            if finding := monitor.resume(alert):
                if monitor in self._confirmations:
                    self._confirmations[monitor].resume(finding.episode)
                self._open[finding.episode], self._owners[finding.episode] = alert, monitor
                self._history.note(alert.episode, monitor.name, finding.excursions, is_new=False)
                return True
        return False

    def adopt(self, alert: Alert, episode: Hashable) -> None:
        """Continue an episode of an earlier run under this key. The caller will `report` its end."""
        self._open[episode] = alert

    def _by_key(self) -> dict[str, Monitor]:
        keyed: dict[str, Monitor] = {_DEVICES: self.devices} if self.devices else {}
        seen = Counter[str]()
        seconds = [confirmation.second for confirmation in self._confirmations.values()]
        for monitor in *self.monitors, *seconds:
            seen[monitor.rule.identity] += 1
            keyed[f"{monitor.rule.identity}#{seen[monitor.rule.identity]}"] = monitor
        return keyed

    def _key_of(self, episode: int) -> Hashable:
        return next((key for key, alert in self._open.items() if alert.episode == episode), None)

    def _owned(self, monitor: Monitor, findings: list[Finding]) -> list[Finding]:
        for finding in findings:
            if finding.state == "firing":
                self._owners[finding.episode] = monitor
            else:
                self._owners.pop(finding.episode, None)
        return findings

    def _confirmed(self, monitor: Monitor, findings: list[Finding], time: float) -> list[Finding]:
        """Pass findings that belong to no block through their rule's confirmation."""
        findings, confirmation = self._owned(monitor, findings), self._confirmations.get(monitor)
        if confirmation is None:
            return findings
        return [passed for found in findings for passed in confirmation.judge(found, found.time or time)]

    def _raise(self, source: str, times: Vector, skew: float, findings: Iterable[Finding]) -> list[Raised]:
        in_order = sorted(findings, key=lambda each: (each.row, math.inf if each.time is None else each.time))
        return [
            Raised(
                found.row,
                self._number(found, skew + (float(times[found.row]) if found.time is None else found.time)),
            )
            for found in self._silence_filter.filter(source, times + skew, in_order)
        ]

    def _number(self, finding: Finding, time: float) -> Alert:
        self.sequence += 1
        firing, earlier = finding.state == "firing", self._open.pop(finding.episode, None)
        began_in = (earlier.began_in or earlier.epoch) if earlier else self.epoch
        alert = Alert(
            id=f"{self.epoch}-{self.sequence}",
            time=time,
            state=finding.state,
            episode=earlier.episode if earlier else self.sequence,
            detector=finding.detector,
            series=finding.series,
            value=finding.value,
            score=finding.score,
            severity=severity(finding.score) if firing else "info",
            expected=finding.expected,
            unit=self._unit_of(finding.series),
            feature=finding.feature,
            segment=finding.segment,
            measured=finding.measured,
            usual=finding.usual,
            related=finding.related[:MAX_RELATED],
            ended=None if firing else finding.ended,
            began_in=None if began_in == self.epoch else began_in,
        )
        if firing:
            self._open[finding.episode] = alert
            self._history.note(
                alert.episode, finding.rule or finding.detector, finding.excursions, is_new=earlier is None
            )
        return alert
