"""A route decides which alerts a receiver gets."""

from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase

from edgewatch.collector.forward_settings import Forward
from edgewatch.collector.incidents.correlator import Disposition
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.topics import WHOLE_SITE, Origin

Disposer = Callable[[Origin, Alert], Disposition]


class Route:
    """A route judges the alerts that may open an episode at a receiver. The rest of one that has, follows."""

    def __init__(self, target: Forward, folding: Disposer) -> None:
        self._target = target
        self._folding = folding
        self.takes_over_open_episodes = target.type == "alertmanager"
        """This is true if a new receiver is to show the episodes that were open before it was configured."""

    def disposition(self, origin: Origin, alert: Alert) -> Disposition | None:
        """Return what to do with an alert, or None if it is not for this receiver.

        An incident stands for any nodes and series of its site. So a route that picks among those gets the
        members of an incident, and not the incident. An end does not tell how grave its episode was.
        """
        target = self._target
        if not _fits([origin.site], target.sites):
            return None
        if (origin.node, alert.detector) == (WHOLE_SITE, "forwarding"):
            return "send"
        is_grave = target.severity == "warning" or alert.severity == "critical" or alert.state == "resolved"
        if not (is_grave and _fits([origin.node], target.nodes)):
            return None
        if not _fits([alert.series, *alert.related], target.series):
            return None
        if target.nodes or target.series:
            return None if (origin.node, alert.detector) == (WHOLE_SITE, "incident") else "send"
        return self._folding(origin, alert)


def _fits(names: Iterable[str], patterns: Sequence[str]) -> bool:
    return not patterns or any(name == each or fnmatchcase(name, each) for name in names for each in patterns)
