"""This module keeps paho's client within a broker's limits.

It loads TLS, websockets and proxies only when they are used.
"""

import importlib
import time
from typing import Any

import structlog

from edgewatch.transports.common.deferral import deferring
from edgewatch.transports.mqtt.limits import Limits

with deferring("hashlib", "ssl", "urllib.request", "uuid", caught=("SSLWantReadError", "SSLWantWriteError")):
    from paho.mqtt.client import Client as PahoClient
    from paho.mqtt.client import MQTTMessage, MQTTMessageInfo

with deferring("stringprep"):  # `socket` encodes every host name as IDNA, but only some need these tables.
    importlib.import_module("encodings.idna")

__all__ = ["Client", "LinkError", "MQTTMessage"]

log = structlog.get_logger()

_HEADER_BYTES = 10
"""A PUBLISH takes at most this much besides its topic and payload, as ours have no properties."""


class LinkError(OSError):
    """The broker cannot be reached, or turned us away."""


class Client(PahoClient):
    """A client serves one connection."""

    limits = Limits()
    max_rate: int | None = None
    session_present = False
    farewell: str | None = None
    """This is the reason in the broker's DISCONNECT, if it sent one."""
    _rested_at = 0.0
    _has_warned = False

    @property
    def rest_s(self) -> float:
        """This is how long the next message must wait to keep to `max_rate`."""
        return max(self._rested_at - time.monotonic(), 0) if self.max_rate else 0

    def fits(self, topic: str, payload: bytes) -> bool:
        return len(topic.encode()) + len(payload) + _HEADER_BYTES <= self.limits.packet_bytes

    def publish(
        self, topic: str, payload: Any = b"", qos: int = 0, retain: bool = False, properties: Any = None
    ) -> MQTTMessageInfo:
        """Lower the QoS and drop the retain flag if the broker needs it. Leave out what is too large."""
        payload = payload.encode() if isinstance(payload, str) else payload
        if not self.fits(topic, payload):
            if not self._has_warned:
                self._has_warned = True
                sizes = {"bytes": len(payload), "limit": self.limits.packet_bytes}
                log.warning("messages over the broker's packet size are left out", first=topic, **sizes)
            return MQTTMessageInfo(0)
        if self.max_rate:
            self._rested_at = max(self._rested_at, time.monotonic()) + 1 / self.max_rate
        qos, retain = min(qos, self.limits.qos), retain and self.limits.retain
        return super().publish(topic, payload, qos, retain, properties)
