"""What every subject of the host source offers."""

from abc import ABC, abstractmethod

Samples = dict[str, float]
"""Values by series name. What could not be read is absent, never zero. A rate not yet known is NaN."""


class Subject(ABC):
    slow = False
    """Whether it moves slowly or costs much, and so is read once per `slow_interval`."""

    def prepare(self) -> None:  # noqa: B027 (optional)
        """Start any reading that could block. Called one interval before `read`, if slow."""

    def wait(self, deadline: float) -> None:  # noqa: B027 (optional)
        """Let what `prepare` started finish, until that monotonic time at most."""

    @abstractmethod
    def read(self, now: float) -> Samples:
        """Return the samples at the monotonic time `now`. May raise; must not block."""


def percent(used: int, total: int) -> float:
    return round(used / total * 100, 1) if total else 0.0
