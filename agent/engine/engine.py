"""Runs each block past every watch, and numbers what they find."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from agent.block import Block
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


class Engine:
    def __init__(self, rules: Sequence[Rule], epoch: str, last_sequence: int = 0) -> None:
        self.watches = [Watch(rule) for rule in rules]
        self._epoch, self._sequence = epoch, last_sequence
        self._open: dict[Hashable, int] = {}

    @property
    def open_episodes(self) -> tuple[int, ...]:
        return tuple(self._open.values())

    def feed(self, block: Block, source: str = "") -> list[Raised]:
        """Score a source's next block, whose series have their full names."""
        if not len(block.times):
            return []
        findings = [finding for watch in self.watches for finding in watch.feed(source, block)]
        findings.sort(key=lambda finding: finding.row)
        return [Raised(found.row, self._number(found, float(block.times[found.row]))) for found in findings]

    def scores(self, source: str = "") -> list[tuple[str, Vector]]:
        """Every score of the source's last block, labelled `<detector>:<series>`."""
        return [column for watch in self.watches for column in watch.scores(source)]

    def idle_rules(self) -> list[Rule]:
        """Those that match no series so far."""
        return [watch.rule for watch in self.watches if watch.idle]

    def _number(self, finding: Finding, time: float) -> Alert:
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
            feature=finding.feature,
            segment=finding.segment,
            related=finding.related[:MAX_RELATED],
        )
