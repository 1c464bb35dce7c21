"""A node's status serves as its will, as its heartbeat, and as a summary of its alerts."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, Literal, NamedTuple, TypedDict

from edgewatch.transports.messages.alert import SCHEMA, is_count, is_epoch, is_id, is_text, read_map
from edgewatch.transports.messages.tags import Tags, from_status

MAX_OPEN_EPISODES = 100
MAX_EPOCHS = 8
MAX_SOURCES = 100
_SILENCES_BYTES = 4000
"""A status names the silences that fit in this size. More could make it too large to be read."""

Position = tuple[float, float]


class Epoch(NamedTuple):
    """An epoch is one journal's run of alert ids, from `<id>-<first>` to `<id>-<last>`."""

    id: str
    first: int
    last: int


class RunningSilence(TypedDict):
    """A silence holds back the alerts of the series that match its globs, until a Unix time."""

    series: list[str]
    until: int


@dataclass(frozen=True)
class Status:
    """This is the payload of the `status` topic. docs/reference/payloads.md describes the fields."""

    state: Literal["online", "offline"]
    last_id: str | None = None
    open_episodes: tuple[int, ...] = ()
    warming_up: int = 0
    epochs: tuple[Epoch, ...] = ()
    journal: Literal["ok", "failing"] = "ok"
    lost: int = 0
    heartbeat_s: int = 300
    run: str | None = None
    beat: int = 0
    sources: dict[str, str] = field(default_factory=dict)
    answered: str | None = None
    refusal: str | None = None
    position: Position | None = None
    silences: tuple[RunningSilence, ...] | None = None
    """This is None if the node does not report its silences."""
    journal_epoch: str | None = None
    """This names the journal even before its first alert, so that a renamed node can be recognised."""
    tags: Tags = field(default_factory=dict)

    def encode(self) -> bytes:
        fields = {"v": SCHEMA, **vars(self), "open_episodes": self.open_episodes[-MAX_OPEN_EPISODES:]}
        for key in "position", "journal_epoch", "tags":
            if not fields[key]:
                del fields[key]
        if (silences := fields.pop("silences")) is not None:
            sizes = accumulate(len(json.dumps(silence)) for silence in silences)
            fields["silences"] = silences[: sum(size <= _SILENCES_BYTES for size in sizes)]
        return json.dumps(fields, separators=(",", ":")).encode()

    @classmethod
    def decode(cls, payload: bytes) -> "Status":
        """Read a status, or raise ValueError. Keys that this release does not know are ignored."""
        fields = read_map(payload)
        known = {key: fields[key] for key in _CHECKS if key in fields}
        valid = "state" in known and all(_CHECKS[key](value) for key, value in known.items())
        if not valid or fields.get("v", SCHEMA) != SCHEMA:
            raise ValueError(f"the payload is not a status of schema version {SCHEMA}")
        known["open_episodes"] = tuple(known.get("open_episodes", ()))[-MAX_OPEN_EPISODES:]
        known["epochs"] = tuple(Epoch(*epoch) for epoch in known.get("epochs", ()))[-MAX_EPOCHS:]
        known["position"] = tuple(known.get("position") or ()) or None
        if "silences" in known:
            known["silences"] = tuple({"series": s["series"], "until": s["until"]} for s in known["silences"])
        return cls(**known, tags=from_status(fields.get("tags")))


def _is_span(value: Any) -> bool:
    return (
        isinstance(value, list) and len(value) == 3 and is_epoch(value[0]) and all(map(is_count, value[1:]))
    )


def is_position(value: Any) -> bool:
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    return is_pair and all(type(x) in (int, float) and abs(x) <= 1e12 for x in value)


def is_globs(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(map(is_text, value))


def _is_silence(value: Any) -> bool:
    return isinstance(value, dict) and is_globs(value.get("series")) and is_count(value.get("until"))


_CHECKS: dict[str, Callable[[Any], bool]] = {
    "state": lambda value: value in ("online", "offline"),
    "last_id": lambda value: value is None or is_id(value),
    "open_episodes": lambda value: isinstance(value, list) and all(map(is_count, value)),
    "warming_up": is_count,
    "epochs": lambda value: isinstance(value, list) and all(map(_is_span, value)),
    "journal": lambda value: value in ("ok", "failing"),
    "journal_epoch": lambda value: value is None or is_epoch(value),
    "lost": is_count,
    "heartbeat_s": lambda value: is_count(value) and value > 0,
    "run": lambda value: value is None or is_epoch(value),
    "beat": is_count,
    "sources": lambda value: (
        isinstance(value, dict) and len(value) <= MAX_SOURCES and all(map(is_text, [*value, *value.values()]))
    ),
    "answered": lambda value: value is None or is_epoch(value),
    "refusal": lambda value: value is None or is_text(value),
    "position": lambda value: value is None or is_position(value),
    "silences": lambda value: isinstance(value, list) and all(map(_is_silence, value)),
}
