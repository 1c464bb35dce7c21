"""Every source implements this interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from threading import Event
from typing import Any

from edgewatch.agent.block import Block
from edgewatch.agent.sources.common.discoveries import Discoveries
from edgewatch.agent.traits import Meaning


class Source(ABC):
    """A source makes blocks at its own pace, on a thread of its own.

    The constructor takes the source's `Settings` and opens no device.
    """

    fields: tuple[str, ...] = ()
    """These are all the fields that it will give, where that is known before it is opened."""

    recorded = False
    """This is true if its times are a recording's. Other sources take theirs from `agent.clock.now`."""

    skipped = 0
    """This counts the lines or rows that could not be read, since the start."""

    discoveries: Discoveries | None = None
    """A source whose input gives units or ids keeps here what it has learned of them."""

    trouble: str | None = None
    """While its input is open, this says why it gives no rows, or is empty. None means it cannot tell."""

    @staticmethod
    def meaning(settings: Any, field: str) -> Meaning | None:
        """Return what the source's protocol says of a field, if anything."""
        return None

    @staticmethod
    def least_change(field: str) -> float:
        """Return the smallest change in a field that matters, or 0 to leave that to the data."""
        return 0.0

    @staticmethod
    def devices(settings: Any) -> Callable[[str], str | None] | None:
        """Return what names the device of a field, if these settings make a source of several devices."""
        return None

    @abstractmethod
    def blocks(self, stop: Event) -> Generator[Block]:
        """Open the input and yield its samples, named by field, until it ends or `stop` is set.

        On failure, close the input and raise `SourceError`; the caller waits and calls again.
        Return within half a second of `stop`.
        """
