"""This module announces a node to Home Assistant: a device, a problem sensor for each source, and vitals.

Its messages go over the node's one connection, and only while no alert waits. If they seem to break that
connection, as on a broker that hangs up on a forbidden topic, they are stopped for a while.
"""

import contextlib
import json
import math
import random
import re
import time
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import structlog

from edgewatch.transports.messages import topics
from edgewatch.transports.mqtt.client import Client, MQTTMessage
from edgewatch.transports.mqtt.settings import MqttSettings
from edgewatch.transports.mqtt.subscriptions import Refusals, Subscriptions, explain

log = structlog.get_logger()

_BIRTH_DELAY_S = 3.0
"""When Home Assistant starts, each node waits a random time up to this, so that not all answer at once."""
_BLAME_S = 5.0
_STRIKES = 3
"""These messages are blamed when the link breaks within `_BLAME_S` of a new topic, this often in a row.

Fewer would blame them for a poor link.
"""
_BANNED_S = 600.0
"""They are then stopped for this long. A shorter time finds a mended ACL sooner, and breaks more links."""
_MOST_RETAINED = 1000


def _slug(name: str) -> str:
    """Make an id that Home Assistant accepts, and that differs for names that differ."""
    return f"{re.sub(r'[^a-zA-Z0-9]+', '_', name)[:60]}_{zlib.crc32(name.encode()):08x}"


def _warn_of(refusals: Refusals) -> None:
    if refusals:
        log.warning("Home Assistant's entities may go stale", cause=explain(refusals))


class HomeAssistant:
    """This keeps the retained discovery and state messages of one node up to date.

    Only `update` is thread-safe. The publisher calls the rest, on its own thread.
    """

    def __init__(
        self, mqtt: MqttSettings, origin: topics.Origin, prefix: str, is_wanted: Callable[[str], bool]
    ) -> None:
        """`is_wanted` tells whether the config still asks for a series, which may be slow to report."""
        self._origin = origin
        self._prefix = prefix
        self._is_wanted = is_wanted
        self._node = f"edgewatch_{_slug(str(origin))}"
        self._state_topic = topics.build(mqtt.prefix, origin, "state")
        self._status_topic = topics.build(mqtt.prefix, origin, "status")
        self._problems: Mapping[str, bool] = {}
        self._vitals: Mapping[str, tuple[float, str | None]] = {}
        self._sent: dict[str, str] = {}
        self._leftovers: set[str] = set()  # These entities of earlier runs go, unless this run has them too.
        self._resend_at: float | None = None
        self._is_subscribed = False
        self._strikes = 0
        self._active_at = self._banned_until = -math.inf
        self.wake: Callable[[], None] = lambda: None

    def update(self, problems: Mapping[str, bool], vitals: Mapping[str, tuple[float, str | None]]) -> None:
        """Set whether each source has a problem, and each vital's value and unit."""
        if (problems, vitals) != (self._problems, self._vitals):
            self._problems = problems
            self._vitals = vitals
            self.wake()

    def receive(self, message: MQTTMessage) -> None:
        if message.topic == f"{self._prefix}/status":
            if message.payload == b"online" and not message.retain and self._resend_at is None:
                self._resend_at = time.monotonic() + random.uniform(0, _BIRTH_DELAY_S)
        elif message.retain and len(self._leftovers) < _MOST_RETAINED and not self._is_awaited(message):
            self._leftovers.add(message.topic)

    def work(self, client: Client, subscriptions: Subscriptions) -> None:
        """Publish what has changed, as far as the client's rate allows."""
        now = time.monotonic()
        if now < self._banned_until:
            return
        if not self._is_subscribed:
            self._is_subscribed = True
            self._active_at = now
            for each in f"{self._prefix}/status", f"{self._prefix}/+/{self._node}/+/config":
                subscriptions.add([each], 0, _warn_of)
        if self._resend_at is not None and now >= self._resend_at:
            self._sent = {}
            self._resend_at = None
        wanted = self._messages() if self._problems else {}
        unwanted = (self._leftovers | self._sent.keys()) - wanted.keys() if wanted else ()
        for topic, payload in (dict.fromkeys(unwanted, "") | wanted).items():
            if self._sent.get(topic) != payload and not client.rest_s:
                client.publish(topic, payload, retain=True)
                self._active_at = self._active_at if topic in self._sent else now
                self._leftovers.discard(topic)
                self._sent[topic] = payload
                if not payload:
                    del self._sent[topic]

    def lost(self) -> None:
        """Note that the link has broken, or could not be made."""
        if not self._is_subscribed:
            return
        self._is_subscribed = False
        self._sent = {}
        self._strikes = self._strikes + 1 if time.monotonic() - self._active_at < _BLAME_S else 0
        if self._strikes >= _STRIKES:
            self._banned_until = time.monotonic() + _BANNED_S
            log.error("the link keeps breaking, so Home Assistant gets nothing for a while; check the ACL")

    def _is_awaited(self, config: MQTTMessage) -> bool:
        """Return whether a retained discovery message is that of a vital which may yet report."""
        with contextlib.suppress(ValueError, TypeError, KeyError, RecursionError):
            is_vital = config.topic.startswith(f"{self._prefix}/sensor/")
            return is_vital and self._is_wanted(str(json.loads(config.payload)["name"]))
        return False

    def _messages(self) -> dict[str, str]:
        messages, state = dict[str, str](), dict[str, Any]()
        for source, problem in self._problems.items():
            state[f"p_{_slug(source)}"] = "ON" if problem else "OFF"
            messages |= self._entity("binary_sensor", f"p_{_slug(source)}", source, device_class="problem")
        for series, (value, unit) in self._vitals.items():
            state[f"v_{_slug(series)}"] = value
            more = {"state_class": "measurement"} | ({"unit_of_measurement": unit} if unit else {})
            messages |= self._entity("sensor", f"v_{_slug(series)}", series, **more)
        return messages | {self._state_topic: json.dumps(state)}

    def _entity(self, component: str, key: str, name: str, **more: str) -> dict[str, str]:
        config = {
            "name": name,
            "unique_id": f"{self._node}_{key}",
            "state_topic": self._state_topic,
            "value_template": f"{{{{ value_json.{key} }}}}",
            "availability": [{"topic": self._status_topic, "value_template": "{{ value_json.state }}"}],
            "device": {"identifiers": [self._node], "name": self._origin.node, "model": "edgewatch"},
            "origin": {"name": "edgewatch"},
            **more,
        }
        return {f"{self._prefix}/{component}/{self._node}/{key}/config": json.dumps(config)}
