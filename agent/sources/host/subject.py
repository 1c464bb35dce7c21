"""What every subject of the host source offers."""

from abc import ABC, abstractmethod

Samples = dict[str, float]
"""Values by series name. What could not be read is absent, never zero."""


class Subject(ABC):
    slow = False
    """Whether it moves slowly or costs much, and so is read once per `slow_interval`."""

    def prepare(self) -> None:  # noqa: B027 (optional)
        """Start any reading that could block. Called one interval before `read`, if slow."""

    @abstractmethod
    def read(self, now: float) -> Samples:
        """Return the samples at the monotonic time `now`. May raise; must not block."""
