"""This module reads what collectd publishes: its mqtt plugin's `time:value`, and its JSON."""

import re
from typing import Any

from edgewatch.agent.values.numbers import Fields

_PAYLOAD = re.compile(r"(?:\d{1,10}\.\d{3}|\d{9,10})(?>(?::[^:\s]*+)+)")
_DATA_SOURCES = {
    "load": ("shortterm", "midterm", "longterm"),
    "disk_io_time": ("io_time", "weighted_io_time"),
    "ps_count": ("processes", "threads"),
    "ps_cputime": ("user", "syst"),
    "ps_pagefaults": ("minflt", "majflt"),
    **dict.fromkeys(("if_dropped", "if_errors", "if_octets", "if_packets", "io_octets"), ("rx", "tx")),
    **dict.fromkeys(
        (
            "disk_latency",
            "disk_merged",
            "disk_octets",
            "disk_ops",
            "disk_time",
            "ps_disk_octets",
            "ps_disk_ops",
        ),
        ("read", "write"),
    ),
}
"""The payload does not name a type's several values. These names are those of collectd's `types.db`."""


def split_values(topic: str, text: str) -> Fields | None:
    """Return the cells of `1741910400.555:1:2`, or None for another payload. The topic ends in the type."""
    if not _PAYLOAD.fullmatch(text):
        return None
    cells = ["" if cell == "U" else cell for cell in text.split(":")[1:]]
    names = _DATA_SOURCES.get(topic.rpartition("/")[2].partition("-")[0], ())
    if len(names) != len(cells):
        names = tuple(map(str, range(len(cells)))) if len(cells) > 1 else ("",)
    return dict(zip(names, cells, strict=True))


def is_value_list(item: object) -> bool:
    return (
        isinstance(item, dict)
        and all(isinstance(item.get(key), list) for key in ("values", "dsnames"))
        and all(isinstance(item.get(key), str) for key in ("host", "plugin", "type"))
    )


def split_value_list(item: dict[str, Any]) -> Fields:
    """Return the cells of one JSON value list, named as the topics of the mqtt plugin would name them."""
    parts = (
        "-".join(str(item[key]) for key in (part, f"{part}_instance") if item.get(key))
        for part in ("plugin", "type")
    )
    stem = ".".join(part.replace(".", "_") for part in parts)[:256]
    return {
        f"{stem}.{name}" if len(item["values"]) > 1 else stem: value if isinstance(value, str) else ""
        for name, value in zip(item["dsnames"], item["values"], strict=False)
        if isinstance(name, str)
    }
