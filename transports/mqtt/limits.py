"""A broker's limits come from its CONNACK, and from what it refuses."""

from collections.abc import Iterator
from typing import Any, NamedTuple

_LARGEST_PACKET = 2**28
_MOST_IN_FLIGHT = 65_535


class Limits(NamedTuple):
    """The defaults are those of a broker that allows all that edgewatch uses."""

    will: bool = True
    retain: bool = True
    qos: int = 1
    wildcards: bool = True
    packet_bytes: int = _LARGEST_PACKET
    in_flight: int = _MOST_IN_FLIGHT
    keepalive_s: int | None = None
    """This is set only if the broker overrules the client, and so is `session_s`."""
    session_s: int | None = None

    def narrowed(self, connack: Any) -> "Limits":
        """Add what the properties of a CONNACK say. MQTT 3.1.1 has none."""
        return self._replace(
            retain=self.retain and bool(getattr(connack, "RetainAvailable", True)),
            qos=min(self.qos, getattr(connack, "MaximumQoS", 1)),
            wildcards=bool(getattr(connack, "WildcardSubscriptionAvailable", True)),
            packet_bytes=min(self.packet_bytes, getattr(connack, "MaximumPacketSize", _LARGEST_PACKET)),
            in_flight=getattr(connack, "ReceiveMaximum", _MOST_IN_FLIGHT),
            keepalive_s=getattr(connack, "ServerKeepAlive", None),
            session_s=getattr(connack, "SessionExpiryInterval", None),
        )

    def after_refusal(self, reason: str) -> "Limits":
        """Give up what a CONNECT with a will was refused for. Any other reason changes nothing."""
        return self._replace(
            retain=self.retain and reason != "Retain not supported",
            qos=0 if reason == "QoS not supported" else self.qos,
            will=self.will and reason != "Implementation specific error",  # Azure Event Grid has said so.
        )

    def losses(self) -> Iterator[str]:
        """Say what edgewatch must do without, and what follows from that."""
        if not self.will:
            yield "no will, so a dead node is found only by its missed heartbeats"
        if not self.retain:
            yield "no retained messages, so a new subscriber learns a node's status at its next heartbeat"
        if not self.qos:
            yield "only QoS 0, so a plain subscriber can miss an alert; the collector fetches what it lacks"

    def figures(self) -> Iterator[str]:
        """Name the other limits, which cost nothing as a rule."""
        if self.packet_bytes < _LARGEST_PACKET:
            yield f"packets of up to {self.packet_bytes:,} bytes"
        if self.keepalive_s:
            yield f"a keep-alive of {self.keepalive_s} s"
        if self.session_s is not None:
            yield f"sessions kept for {self.session_s:,} s"
        if not self.wildcards:
            yield "no wildcards"
