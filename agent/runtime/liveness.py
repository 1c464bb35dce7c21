"""This module tells whether each source is alive. It needs a real clock, so it is not part of the engine."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from edgewatch.agent.engine.finding import SILENCE, Finding

_FAILING_S = 3.0
"""A source must fail for this long to be lost. Shorter alerts sooner, but also on a brief reconnection."""
_RECOVERED_S = 45.0
"""A source that has not failed for this long has recovered, even if it has nothing to send.

Shorter resolves sooner, but may resolve between two slow attempts to connect.
"""
_LEAST_SILENCE_S = 20.0
_SILENT_GAPS = 5
"""A source is lost after this many times its longest gap, and no sooner than `_LEAST_SILENCE_S`.

Lower values find a dead source sooner, but alert on an irregular one.
"""
_FEWEST_BLOCKS = 20
"""A source's pace is trusted after this many blocks. Fewer would watch it sooner, on a poorer estimate."""
_ESTABLISHED_BLOCKS = 1000
"""After this many blocks, a gap that raised an alert is an outage, and no longer counts as the pace.

Fewer keeps an outage from dulling the alert, but gives an irregular source less time to show its gaps.
"""


def episode(source: str) -> tuple[str, str]:
    """Return the key of the episode that is open while a source is lost."""
    return SILENCE, source


@dataclass
class SourceHealth:
    """This tracks one source, on the monotonic clock.

    The source's thread writes it, and the loop reads it.
    """

    last_block_at: float
    allowed_s: float | None = None
    """The source may be silent for this long. If the config does not say, the limit is learned."""
    blocks: int = 0
    longest_gap_s: float = 0.0
    failing_since: float | None = None
    failed_at: float = -math.inf
    missing: bool = False
    """An earlier run reported the source lost, and it has sent nothing since."""
    last_error: str = ""
    series: int = 0
    ended: bool = False
    alerted: bool = False
    trouble: Callable[[], str | None] = lambda: None
    """This gives the source's own `trouble`."""

    @property
    def cause(self) -> str:
        """This says what keeps the source from giving rows now. An error is past once its input is open."""
        trouble = self.trouble()
        return self.last_error if trouble is None else trouble

    def record_block(self, now: float) -> None:
        # An outage does not count as a gap, unless the source is so new that it may just be irregular.
        outage = self.failing_since is not None or (self.alerted and self.blocks >= _ESTABLISHED_BLOCKS)
        if self.blocks and not outage:
            self.longest_gap_s = max(self.longest_gap_s, now - self.last_block_at)
        self.last_block_at = now
        self.blocks = self.blocks + 1
        self.failing_since = None
        self.last_error = ""
        self.missing = False

    def resume_lost(self) -> None:
        """Keep the source lost until it sends a block, because an earlier run or config reported it lost."""
        if not self.alerted:
            self.alerted = True
            self.missing = not self.blocks

    def fail(self, now: float, error: str = "") -> None:
        self.last_error = error
        if self.failing_since is None or now - self.failed_at > _RECOVERED_S:
            self.failing_since = now
        self.failed_at = now

    def check(self, source: str, now: float) -> Finding | None:
        """Return a finding if the source has just been lost, or has just come back."""
        learned_s = max(_LEAST_SILENCE_S, _SILENT_GAPS * self.longest_gap_s)
        allowed_s = self.allowed_s or (learned_s if self.blocks >= _FEWEST_BLOCKS else math.inf)
        lasted_s = 0.0 if self.failing_since is None else self.failed_at - self.failing_since
        failed = lasted_s >= _FAILING_S and now - self.failed_at < _RECOVERED_S
        unread = self.alerted and bool(self.last_error and self.trouble())  # It is back, but with no rows.
        lost = (failed or unread or self.missing or now - self.last_block_at >= allowed_s) and not self.ended
        if lost == self.alerted:
            return None
        self.alerted = lost
        return Finding(
            row=0,
            episode=episode(source),
            state="firing" if lost else "resolved",
            detector=SILENCE,
            series=source,
            score=3.0 if lost else 0.0,
            feature="failed" if failed else None,
        )
