"""Every group of host metrics implements this interface."""

from abc import ABC, abstractmethod

Samples = dict[str, float]
"""These are values by series name. What could not be read is absent, and a rate not yet known is NaN."""


class MetricGroup(ABC):
    """A group is the metrics that are read together, such as those of the CPU or of the network."""

    slow = False
    """A group that moves slowly or costs much is read only once per `slow_interval`."""

    def prepare(self) -> None:  # noqa: B027 (optional)
        """Start any reading that could block. For a slow group, this is called one interval before `read`."""

    def wait(self, deadline: float) -> None:  # noqa: B027 (optional)
        """Let what `prepare` started finish, until that monotonic time at most."""

    @abstractmethod
    def read(self, now: float) -> Samples:
        """Return the samples at the monotonic time `now`. This may raise, but must not block."""


def percent(used: int, total: int) -> float:
    return round(1000 * used / total) / 10 if total else 0.0
