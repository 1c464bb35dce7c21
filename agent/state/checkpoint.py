"""A checkpoint is what the daemon carries from one run to the next. This module also says when to save it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from edgewatch.agent.engine.engine import carried_into
from edgewatch.agent.engine.silences import Silence
from edgewatch.transports.messages.alert import Alert, decode, encode
from edgewatch.transports.storage.journal import Journal

_FIRST_SAVE_S = 30
_USUAL_SAVE_S = 3600
_RAREST_SAVE_S = 86_400
"""These three bound the pause between saves. Shorter pauses lose less in a crash, but wear flash more."""
_BYTES_A_SECOND = 10e6 / 86_400
"""A large state is saved less often, to write about 10 MB a day at most."""


@dataclass(kw_only=True)
class Checkpoint:
    """The names of these fields are the keys in `state.bin`, so they cannot change."""

    epoch: str = ""
    sequence: int = 0
    """With the epoch, this is the id of the last alert that the checkpoint knows of."""
    open_alerts: list[Alert] = field(default_factory=list)
    learned: dict[str, Any] = field(default_factory=dict)
    silences: list[Silence] = field(default_factory=list)
    timeline: tuple[float, float] | None = None
    """This is what `DetectorClock.save` returned."""

    def to_map(self) -> dict[str, Any]:
        return vars(self) | {"open_alerts": list(map(encode, self.open_alerts))}

    @classmethod
    def from_map(cls, saved: dict[str, Any]) -> "Checkpoint":
        checkpoint = cls(**saved)
        checkpoint.open_alerts = list(map(decode, saved.get("open_alerts", ())))
        checkpoint.silences = [Silence(*silence) for silence in checkpoint.silences]
        return checkpoint

    def follow(self, journal: Journal) -> None:
        """Bring the episodes in line with the journal, which may be ahead, behind or another one."""
        if journal.continues(self.epoch):
            self.learned = carried_into(journal.epoch, self.learned)
        else:  # Episode numbers mean nothing in another journal.
            self.sequence, self.open_alerts = 0, []
        self.open_alerts = [journal.as_published(a) for a in self.open_alerts if a.sequence <= journal.last]
        self.sequence = min(self.sequence, journal.last)
        self.catch_up(journal.since(self.sequence))
        if self.sequence < journal.last:
            self.open_alerts = []
        self.epoch, self.sequence = journal.epoch, journal.last

    def catch_up(self, later: Iterable[Alert]) -> None:
        """Follow the alerts that were journalled after the last save, so that a crash repeats none.

        An alert that is missing may have ended any episode before it. Those are forgotten, so that a fault
        which lasts is raised again, and is not kept quiet under an episode that its receivers have closed.
        """
        episodes = {alert.episode: alert for alert in self.open_alerts}
        for alert in later:
            if alert.sequence > self.sequence + 1:
                episodes.clear()
            self.sequence = alert.sequence
            episodes[alert.episode] = alert
            if alert.state == "resolved":
                del episodes[alert.episode]
        self.open_alerts = list(episodes.values())


def save_pause_s(running_s: float, size: int) -> float:
    """Return the time until the next save.

    It is short in the first hour, then an hour, or longer for a large state.
    """
    if running_s < _USUAL_SAVE_S:
        return max(running_s, _FIRST_SAVE_S)
    return min(max(_USUAL_SAVE_S, size / _BYTES_A_SECOND), _RAREST_SAVE_S)
