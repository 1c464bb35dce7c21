"""Traits are what the config and the source declare about a series, before any sample is seen."""

from collections.abc import Callable
from typing import Literal, NamedTuple

Kind = Literal["level", "bursty", "counter", "clock", "events", "duty", "cycle", "wave", "angle", "ignore"]


class Meaning(NamedTuple):
    """A protocol may say this much of a field. The config's `[source.field.NAME]` overrules it."""

    unit: str | None = None
    kind: Kind | None = None


class Traits(NamedTuple):
    """The default set learns all the rest from the values."""

    source: str = ""
    """The name of the source that it comes from, if that is known."""
    kind: Kind | None = None
    """This overrules the profile."""
    least_change: float = 0.0
    """The smallest change that matters, for a metric of the host."""
    may_be_quiet: bool = False
    """Whether its source names it only once it reports, which a door may not do for weeks."""


def no_traits(series: str) -> Traits:
    return Traits()


AVAILABILITY = "._online"
"""A device's name with this ending is the series of what its bridge, or its will, says of it."""
ONLINE, OFFLINE, WAS_OFFLINE = 1.0, 0.0, -1.0
"""These are the values of that series. The last was said at an unknown time, before the source listened."""


class Device(NamedTuple):
    """A device sends some of a source's series, and can fall silent by itself."""

    name: str
    source: str = ""
    silence_s: float | None = None
    """The source's `silence`, if the config sets it."""
    interval_s: float | None = None
    """The time between polls, if it is polled."""
    parent: str | None = None
    """If ids in the payloads found it, this is the device that its series would else belong to."""


DeviceOf = Callable[[str], Device | None]
"""This gives the device of a series, if it has one. Any device's availability series gives that device."""


def dotted_device(series: str) -> str | None:
    """Return all but the last part of a name, which is what the ids of a recording make."""
    return series.rpartition(".")[0] or None
