"""This module matches topics against filters, and names series after them."""

from collections.abc import Mapping

from edgewatch.agent.sources.common.naming import checksummed_name, safe_name
from edgewatch.agent.traits import AVAILABILITY

MAX_NAME_LENGTH = 80


def is_filter(text: str) -> bool:
    """Check a filter by section 4.7 of MQTT 5. A shared subscription is refused, as it splits a series."""
    levels = text.split("/")
    whole = all(level in ("+", "#") or not {"+", "#"} & set(level) for level in levels)
    plain = text.isprintable() and 0 < len(text) <= 1000
    return whole and plain and "#" not in levels[:-1] and levels[0] != "$share"


def wildcards(topic_filter: str, topic: str) -> list[str] | None:
    """Return the levels of `topic` that the wildcards stand for, or None if it does not match."""
    levels = topic.split("/")
    wanted = topic_filter.split("/")
    found: list[str] = []
    for depth, want in enumerate(wanted):
        if want == "#":
            return found + levels[depth:]
        if depth == len(levels) or want not in ("+", levels[depth]):
            return None
        if want == "+":
            found.append(levels[depth])
    return found if len(levels) == len(wanted) else None


def first_match(filters: Mapping[str, str], topic: str) -> list[str]:
    """Return the name of the first filter that fits, and its wildcards' levels, or raise `ValueError`."""
    for name, topic_filter in filters.items():
        if (levels := wildcards(topic_filter, topic)) is not None:
            return [name, *map(safe_name, levels)]
    raise ValueError("the topic was not asked for")


def field_name(stem: str, key: str) -> str:
    """Join a stem and a payload's dotted key. A name that is too long is cut, and ends in a checksum."""
    if len(name := f"{stem}.{key}") <= 2 * MAX_NAME_LENGTH:
        name = ".".join([stem, *map(safe_name, key.split("."))]) if key else stem
    if len(name) <= MAX_NAME_LENGTH:
        return name
    ending = AVAILABILITY if f".{key}" == AVAILABILITY else ""
    start = stem[: MAX_NAME_LENGTH - 25 - len(ending)].rstrip(".")
    return f"{start}.{checksummed_name(f'{key} {stem}')}{ending}"
