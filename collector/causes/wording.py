"""These phrases are shared by the sentences of findings."""

from collections.abc import Sequence

from edgewatch.collector.causes.history import History
from edgewatch.transports.messages.topics import Origin

_MOST_NAMED = 4


def some_of(nodes: Sequence[Origin]) -> str:
    """Name two or more nodes: all if they are few, and else the first ones and how many more."""
    names = [str(node) for node in nodes[:_MOST_NAMED]]
    if len(nodes) > _MOST_NAMED:
        names[-1] = f"{len(nodes) - _MOST_NAMED + 1} more"
    return f"{', '.join(names[:-1])} and {names[-1]}"


def span(history: History) -> str:
    """Say how long a history of a day or more is."""
    return f"{history.days:.0f} days" if history.days >= 2 else f"{history.days * 24:.0f} hours"
