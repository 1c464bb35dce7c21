"""This module tells which device a topic is about, and reads what is said of its availability."""

import json
from collections.abc import Mapping

from edgewatch.agent.sources.common.naming import safe_name
from edgewatch.agent.sources.mqtt.topics import MAX_NAME_LENGTH, wildcards
from edgewatch.agent.traits import AVAILABILITY

_LAST_LEVELS = ("availability", "available", "lwt", "status", "online")
"""Zigbee2MQTT ends the topic in `availability`, Tasmota in `LWT`, ESPHome in `status`, Shelly in `online`."""
_WORDS = {"online": True, "offline": False}
_FLAGS = {"true": True, "false": False}
_MAX_PAYLOAD_BYTES = 64


def is_online(topic: str, payload: bytes) -> bool | None:
    """Return what a message says of a device's availability, or None if it is about something else."""
    if len(payload) > _MAX_PAYLOAD_BYTES or not _is_availability(topic):
        return None
    text = payload.decode(errors="replace").strip()
    if text.startswith("{"):
        try:
            text = str(json.loads(text).get("state"))
        except ValueError:
            return None
    return (_WORDS | _FLAGS if topic.endswith("/online") else _WORDS).get(text.strip('"').lower())


class TopicDevices:
    """A filter's first wildcard tells its devices apart, and a filter with none is one device.

    Filters that agree up to that wildcard have the same devices, which are named after the first of them.
    """

    def __init__(self, filters: Mapping[str, str]) -> None:
        self._filters = filters
        ordered = sorted(filters, key=lambda name: _is_availability(filters[name]))
        self._roots = {name: _root(filters[name]) for name in ordered}
        self._owners = {
            name: next(other for other in ordered if self._roots[other] == self._roots[name])
            for name in sorted(filters, key=len, reverse=True)
        }

    def device_of(self, field: str) -> str | None:
        for name, owner in self._owners.items():
            if field == name or field.startswith(f"{name}."):
                if field.endswith(AVAILABILITY):
                    return field.removesuffix(AVAILABILITY)
                level = field[len(name) + 1 :].partition(".")[0]
                return f"{owner}.{level}" if self._roots[name].endswith("+") and level else owner
        return None

    def availability_field(self, topic: str) -> str | None:
        """Return the field for an availability topic, whose last level stands just below its device."""
        parent = topic.rpartition("/")[0]
        for name, root in self._roots.items():
            levels = wildcards(root, parent)
            if levels is None and "+" not in root and root.rpartition("/")[0] == parent:
                levels = []
            if levels is not None:
                return _field(self._owners[name], levels)
        for name, topic_filter in self._filters.items():
            if (levels := wildcards(topic_filter, topic)) is not None:
                return _field(name, levels[:-1] if topic_filter.endswith(("#", "+")) else levels)
        return None


def _field(name: str, levels: list[str]) -> str | None:
    device = ".".join([name, *map(safe_name, levels)])
    return device + AVAILABILITY if len(device) <= MAX_NAME_LENGTH else None


def _is_availability(topic: str) -> bool:
    return topic.rpartition("/")[2].lower() in _LAST_LEVELS or topic.endswith("/bridge/state")


def _root(topic_filter: str) -> str:
    """Return the part of a filter that stands for a device."""
    levels = topic_filter.replace("#", "+").split("/")
    if len(levels) == 4 and levels[-1] == "state" and (levels[1] == "+" or levels[1].endswith("sensor")):
        return levels[0]  # ESPHome's topics are NODE/COMPONENT/OBJECT/state.
    return "/".join(levels[: levels.index("+") + 1] if "+" in levels else levels)
