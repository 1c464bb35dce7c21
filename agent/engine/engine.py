"""Runs each block past every watch, and numbers what they find."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from agent.block import Block
from agent.engine.confirmation import Confirmation
from agent.engine.default import DefaultSet, Settings
from agent.engine.finding import Finding
from agent.engine.rule import Rule
from agent.engine.watch import Watch
from detectors.kernels import Vector
from transports.alert import MAX_RELATED, Alert

_CRITICAL_SCORE = 3.0


class Raised(NamedTuple):
    row: int
    """The row of the block that decided it."""
    alert: Alert


def _watch(rule: Rule) -> Watch | DefaultSet:
    return DefaultSet(rule) if isinstance(rule.settings, Settings) else Watch(rule)


class Engine:
    def __init__(
        self,
        rules: Sequence[Rule],
        epoch: str,
        last_sequence: int = 0,
        unit_of: Callable[[str], str | None] = lambda _: None,
    ) -> None:
        self._unit_of = unit_of
        self.watches = [_watch(rule) for rule in rules]
        self._gates = {w: Confirmation(w.rule.confirm) for w in self.watches if w.rule.confirm}
        self._epoch, self._sequence = epoch, last_sequence
        self._open: dict[Hashable, int] = {}
        self._last_times: dict[str, float] = {}

    @property
    def open_episodes(self) -> tuple[int, ...]:
        return tuple(self._open.values())

    def feed(self, block: Block, source: str = "") -> list[Raised]:
        """Score a source's next block, whose series have their full names."""
        if not len(block.times):
            return []
        self._last_times[source] = float(block.times[-1])
        findings: list[Finding] = []
        for watch in self.watches:
            found = watch.feed(source, block)
            findings += self._gates[watch].filter(source, block, found) if watch in self._gates else found
        findings.sort(key=lambda finding: finding.row)
        return [Raised(found.row, self.number(found, float(block.times[found.row]))) for found in findings]

    def flush(self, source: str | None = None) -> list[Alert]:
        """A source, or all, has stopped: give any alert that was waiting to see who else is affected."""
        alerts = []
        for name, time in self._last_times.items():
            for watch in self._sets() if source in (None, name) else ():
                for found in watch.flush(name):
                    passed = self._gates[watch].judge(found, time) if watch in self._gates else [found]
                    alerts += [self.number(finding, time) for finding in passed]
        return alerts

    def warming_up(self) -> int:
        """How many series the default set cannot judge yet."""
        return sum(watch.warming_up() for watch in self._sets())

    def scores(self, source: str = "") -> list[tuple[str, Vector]]:
        """Every score of the source's last block, labelled `<detector>:<series>`."""
        return [column for watch in self.watches for column in watch.scores(source)]

    def idle_rules(self) -> list[Rule]:
        """Those that match no series so far."""
        return [watch.rule for watch in self.watches if watch.idle]

    def _sets(self) -> list[DefaultSet]:
        return [watch for watch in self.watches if isinstance(watch, DefaultSet)]

    def number(self, finding: Finding, time: float) -> Alert:
        """Make a finding the next alert."""
        self._sequence += 1
        if finding.state == "firing":
            episode = self._open.setdefault(finding.episode, self._sequence)
            severity = "critical" if finding.score >= _CRITICAL_SCORE else "warning"
        else:
            episode, severity = self._open.pop(finding.episode), "info"
        return Alert(
            id=f"{self._epoch}-{self._sequence}",
            time=time,
            state=finding.state,
            episode=episode,
            detector=finding.detector,
            series=finding.series,
            value=finding.value,
            score=finding.score,
            severity=severity,
            expected=finding.expected,
            unit=self._unit_of(finding.series),
            feature=finding.feature,
            segment=finding.segment,
            related=finding.related[:MAX_RELATED],
        )
