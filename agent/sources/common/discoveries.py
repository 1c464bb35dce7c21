"""A source that reads self-describing input learns what no config says: units, and which devices exist."""

from collections.abc import Callable, Collection


class Discoveries:
    """The source's thread writes here before it yields a field, and the daemon's thread reads."""

    def __init__(self) -> None:
        self.units: dict[str, str] = {}
        self.devices: dict[str, str] = {}
        """These two are by field."""
        self.wanted_unit: Callable[[str], str | None] = lambda field: None
        """This gives the unit that the config wants a field in."""
        self.earlier_devices: Collection[str] = ()
        """The daemon gives the devices of its last run, so that they keep their names from the start."""
