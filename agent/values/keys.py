"""This module tells from a field's name what it is for: to say who sent the record, or when, or to measure.

Names are compared without case, spaces, `_` or `-`, so `device_id` and `deviceId` are the same.
"""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from edgewatch.agent.values.numbers import parse_number

_CLOCKS = ("time", "timestamp", "ts")
_KINDS = ("measurement", "model")
_IDS = re.compile(
    r"(dev|device|sensor|node|mote|station|unit|slave|probe|meter|machine|asset|entity|tag|chip)?id"
    r"|(device|sensor|serial)(no|num|number)|(dev|device)?eui|mac|(mac|ieee)?addr(ess)?"
    r"|device|node|mote|station|serial|sn|uid|rom|sender"
)
_IDS_IF_TEXT = re.compile(
    r"(dev|device|sensor|node|station|host|friendly)?name"
    r"|dev|sensor|probe|meter|machine|asset|host|instance|site|location|room|zone|topic|tag|src"
)
"""These name a sender if they hold words. `sensor: 512` is a reading."""
_CHANNELS = ("channel", "subtype")
_VARIABLES = ("field", "metric", "type", "key", "parameter", "variable", "quantity")
"""Beside a field called `value`, these say what was measured."""
TAG_SETS = ("tags", "labels")
"""Every field under one of these is an id."""
_ID_PARENTS = re.compile(r"dev|device|deviceinfo|enddeviceids|sensor|node|meta|metadata|header")
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_LABEL_WORDS = frozenset(
    (
        *("id", "uid", "uuid", "eui", "mac", "sn", "serial", "imei", "imsi", "iccid"),
        *("ip", "addr", "address"),
        *("version", "ver", "firmware", "fw", "build", "revision", "model", "name"),
        *("hostname", "ssid", "bssid", "color", "colour", "rgb", "phone", "zip", "deviceid", "chipid"),
    )
)


def is_clock(key: str) -> bool:
    return key.lower() in _CLOCKS


@lru_cache(maxsize=1024)
def is_label(key: str) -> bool:
    """Return whether quoted digits under this key are a name, such as a serial number or a version."""
    words = [word.lower() for word in _WORDS.findall(key.rpartition(".")[2])]
    if words[-1:] in (["number"], ["no"]):
        words.pop()
    return bool(words) and words[-1] in _LABEL_WORDS


def id_keys(fields: Mapping[str, str]) -> tuple[str, ...]:
    """Return the keys that may say who sent a record, in the order that they take in a series' name.

    That is the model, the ids and tags by name, the channel, and what a lone `value` is of. The order of the
    record's own fields does not matter. A record that holds nothing else has no ids.
    """
    has_value = "value" in fields or "_value" in fields or "Value" in fields
    ranked = []
    for key, cell in fields.items():
        if cell and (role := _role(key)):
            rank, needs_text = role
            # `station: 1013.2` is a reading too, but a tag never is.
            is_reading = (needs_text or "." in cell) and parse_number(cell) is not None
            if (rank < 3 or has_value) and (not is_reading or key.startswith(TAG_SETS)):
                ranked.append((rank, key))
    return tuple(key for _, key in sorted(ranked)) if len(ranked) < len(fields) else ()


def is_radio(keys: Sequence[str]) -> bool:
    """Return whether these ids are those of rtl_433, whose one stream carries every sensor in range."""
    return "model" in keys and ("id" in keys or "channel" in keys)


def sender_of(fields: Mapping[str, str], keys: Sequence[str]) -> tuple[str, ...]:
    """Return the ids that a record gives under these keys. Its series are named `<ids>.<field>`."""
    return tuple(str(cell) for key in keys if (cell := fields.get(key)))


@lru_cache(maxsize=1024)
def _role(key: str) -> tuple[int, bool] | None:
    """Return an id's place in a name, and whether it must hold text. Any other key gives None."""
    *parents, name = re.sub(r"[ _-]", "", key.lower()).split(".")
    if parents:
        if len(parents) == 1 and parents[0] in TAG_SETS and not name.isdigit():
            return 1, False
        if len(parents) > 1 or not _ID_PARENTS.fullmatch(parents[0]):
            return None
    if name in _KINDS:
        return 0, True
    if _IDS.fullmatch(name) or _IDS_IF_TEXT.fullmatch(name):
        return 1, not _IDS.fullmatch(name)
    if name in _CHANNELS:
        return 2, False
    return (3, True) if name in _VARIABLES else None
