"""This module defines the alert, its two encodings, and the checks that every untrusted payload passes."""

import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import msgpack

SCHEMA = 1
MAX_PAYLOAD_BYTES = 16_384
MAX_RELATED = 5
MAX_DEPTH = 8

Encoding = Literal["msgpack", "json"]

Ending = Literal["recovered", "new-normal", "gone", "removed", "false-alarm"]
"""Why an episode ended. docs/reference/payloads.md explains each."""

_MEASUREMENTS = ("value", "score", "expected", "measured", "usual")
_ID = re.compile(r"[A-Za-z0-9]{1,32}-\d{1,18}", re.ASCII)
_LARGEST_FLOAT32 = 3.4e38
_CRITICAL_SCORE = 3.0
"""An alert is critical from this score up. A lower one would make more alerts critical."""


@dataclass(frozen=True, kw_only=True)
class Alert:
    """An alert is one message of an episode. docs/reference/payloads.md describes the fields."""

    id: str
    time: float
    state: Literal["firing", "resolved"]
    episode: int
    detector: str
    series: str
    value: float | None
    score: float
    severity: str
    expected: float | None = None
    unit: str | None = None
    feature: str | None = None
    segment: int | None = None
    related: tuple[str, ...] = ()
    measured: float | None = None
    usual: float | None = None
    ended: str | None = None
    """An `Ending`, or a word of a later release."""
    began_in: str | None = None
    """The epoch of the episode's first alert, if that is not this alert's own."""

    def __post_init__(self) -> None:
        # Measurements travel as 32-bit floats. Keeping to their digits makes both encodings agree.
        for name in _MEASUREMENTS:
            if (number := getattr(self, name)) is not None:
                bounded = min(max(number, -_LARGEST_FLOAT32), _LARGEST_FLOAT32)
                object.__setattr__(self, name, None if math.isnan(number) else float(f"{bounded:.7g}"))

    @property
    def epoch(self) -> str:
        return self.id.partition("-")[0]

    @property
    def sequence(self) -> int:
        return int(self.id.rpartition("-")[2])

    @property
    def first_id(self) -> str:
        """The id of its episode's first alert, which names the episode in every epoch."""
        return f"{self.began_in or self.epoch}-{self.episode}"

    def in_epoch(self, epoch: str, began_in: str) -> "Alert":
        """Return this alert under another epoch, as part of an episode that began in `began_in`."""
        return replace(self, id=f"{epoch}-{self.sequence}", began_in=None if began_in == epoch else began_in)

    def resolved(
        self, time: float, value: float | None = None, score: float = 0.0, ended: Ending = "recovered"
    ) -> "Alert":
        """Return a draft of the alert that ends this one's episode. It needs an id of its own."""
        return Alert(
            id=self.id,
            time=time,
            state="resolved",
            episode=self.episode,
            detector=self.detector,
            series=self.series,
            value=value,
            score=score,
            severity="info",
            ended=ended,
            began_in=self.began_in,
        )

    def to_map(self) -> dict[str, Any]:
        fields = {"v": SCHEMA, **vars(self), "related": list(self.related) or None}
        return {key: value for key, value in fields.items() if value is not None or key == "value"}


def severity(score: float) -> str:
    """Return the severity of a firing alert with this score."""
    return "critical" if score >= _CRITICAL_SCORE else "warning"


def encode(alert: Alert, encoding: Encoding = "msgpack") -> bytes:
    fields = alert.to_map()
    if encoding == "json":
        return json.dumps(fields, separators=(",", ":")).encode()
    # The time needs all 64 bits, and one packer has one float size.
    pairs = (
        msgpack.packb(key) + msgpack.packb(value, use_single_float=key in _MEASUREMENTS)
        for key, value in fields.items()
    )
    return bytes(msgpack.Packer().pack_map_header(len(fields))) + b"".join(pairs)


def read_map(payload: bytes) -> dict[Any, Any]:
    """Return the map in an untrusted payload of either encoding, or raise ValueError."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise ValueError(f"the payload is over {MAX_PAYLOAD_BYTES} bytes")
    try:
        fields = json.loads(payload) if payload.lstrip().startswith(b"{") else msgpack.unpackb(payload)
    except (ValueError, TypeError, RecursionError, OverflowError) as error:
        raise ValueError("the payload is neither msgpack nor JSON") from error
    if not isinstance(fields, dict):
        raise ValueError("the payload is not a map")
    level: list[Any] = [fields]
    for _ in range(MAX_DEPTH):
        inner = (item for one in level for item in (one.values() if isinstance(one, dict) else one))
        if not (level := [item for item in inner if isinstance(item, dict | list)]):
            return fields
    raise ValueError(f"the payload is nested more than {MAX_DEPTH} deep")


def is_text(value: object) -> bool:
    """Return whether this is a string that UTF-8 can hold. JSON can also spell lone surrogates."""
    return isinstance(value, str) and not re.search("[\ud800-\udfff]", value)


def is_id(value: Any) -> bool:
    return isinstance(value, str) and bool(_ID.fullmatch(value))


def is_epoch(value: Any) -> bool:
    return isinstance(value, str) and is_id(f"{value}-1")


def is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**63


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e39


_CHECKS: dict[str, Callable[[Any], object]] = {
    "id": is_id,
    "time": lambda value: _is_number(value) and abs(value) < 1e18,
    "state": lambda value: value in ("firing", "resolved"),
    "episode": is_count,
    "detector": is_text,
    "series": is_text,
    "value": lambda value: value is None or _is_number(value),
    "score": _is_number,
    "severity": is_text,
    "expected": lambda value: value is None or _is_number(value),
    "measured": lambda value: value is None or _is_number(value),
    "usual": lambda value: value is None or _is_number(value),
    "unit": lambda value: value is None or is_text(value),
    "feature": lambda value: value is None or is_text(value),
    "ended": lambda value: value is None or is_text(value),
    "began_in": lambda value: value is None or is_epoch(value),
    "segment": lambda value: value is None or is_count(value),
    "related": lambda value: value is None or (isinstance(value, list) and all(map(is_text, value))),
}


def decode(payload: bytes) -> Alert:
    """Read an alert from a payload of either encoding. Raises ValueError for anything else.

    Keys that this release does not know are ignored.
    """
    fields = read_map(payload)
    if fields.get("v") != SCHEMA:
        raise ValueError(f"the payload is not an alert of schema version {SCHEMA}")
    for key, check in _CHECKS.items():
        if not check(fields.get(key)):
            raise ValueError(f'the alert has no valid "{key}"')
    known: dict[str, Any] = {key: fields.get(key) for key in _CHECKS}
    known["related"] = tuple(known["related"] or ())[:MAX_RELATED]
    return Alert(**known)
