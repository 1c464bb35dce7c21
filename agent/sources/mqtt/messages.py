"""This module turns a topic and a payload into named samples. It does no I/O."""

import math
from collections.abc import Mapping

from edgewatch.agent.sources.common.naming import checksummed_name, safe_name
from edgewatch.agent.values.json_text import split_json
from edgewatch.agent.values.numbers import parse_number

MAX_PAYLOAD_BYTES = 16_384
MAX_VALUES = 1000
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


def decode(filters: Mapping[str, str], topic: str, payload: bytes) -> dict[str, float]:
    """Return a message's finite samples, named after the first filter that fits, or raise ValueError."""
    for name, topic_filter in filters.items():
        if (levels := wildcards(topic_filter, topic)) is not None:
            stem = ".".join([name, *map(safe_name, levels)])
            return {_series(stem, key): value for key, value in _values(payload).items()}
    raise ValueError("the topic was not asked for")


def _values(payload: bytes) -> dict[str, float]:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise ValueError(f"the payload is over {MAX_PAYLOAD_BYTES} bytes")
    text = payload.decode("utf-8-sig", errors="replace").strip()
    cells = split_json(text) if text.startswith("{") else {"": text.strip('"')}
    if not cells:
        raise ValueError("the JSON is empty, invalid or nested too deeply")
    if len(cells) > MAX_VALUES:
        raise ValueError(f"the payload has over {MAX_VALUES} values")
    values = {key: parse_number(cell) for key, cell in cells.items()}
    if all(value is None for value in values.values()):
        raise ValueError("the payload holds no number")
    return {key: value for key, value in values.items() if value is not None and math.isfinite(value)}


def _series(stem: str, key: str) -> str:
    if len(name := f"{stem}.{key}") <= 2 * MAX_NAME_LENGTH:
        name = ".".join([stem, *map(safe_name, key.split("."))]) if key else stem
    if len(name) <= MAX_NAME_LENGTH:
        return name
    return f"{stem[: MAX_NAME_LENGTH - 25].rstrip('.')}.{checksummed_name(f'{key} {stem}')}"
