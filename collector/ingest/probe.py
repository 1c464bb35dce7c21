"""The probe finds out whether a subscription that the broker has granted really delivers.

While messages arrive it sends nothing. After a pause it subscribes to a topic of its own, and the answer
shows that the broker is not frozen. After a longer one it publishes there, and the echo shows that the login
may read. That topic is the `command` topic of a node that does not exist, since a collector's ACL lets it
write nothing else. No agent and no subscriber to alerts sees it.
"""

import math
import time
from typing import Any

from edgewatch.transports.messages import topics
from edgewatch.transports.messages.backfill import Gaps
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.mqtt.client import Client

NODE = "edgewatch-probe"
_PING_S = 2.0
"""The broker is asked after this long without a packet. Longer saves traffic, and finds a freeze later."""
_ANSWER_S = 4.0
"""The broker has this long to answer. Longer suits a slower link, and finds a freeze later."""
_ECHO_S = 20.0
"""An echo is sent after this long without a message. Longer saves traffic, and finds a changed ACL later."""
_MOST_HANG_UPS = 3
"""Some brokers refuse a topic by hanging up. After so many in a row, the probe is given up."""


class Probe:
    """All times are monotonic. Only `is_frozen` and `is_deaf` are thread-safe."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._hang_ups = 0
        self.begin(-math.inf)

    def begin(self, now: float) -> None:
        """Start afresh, as the subscription has just been granted."""
        self.listening_since = self.listening_until = now
        """The collector is known to have been listening, without a break, between these times."""
        self.is_deaf = False
        """This is true if the broker answers, but delivers nothing."""
        self._topic = ""
        self._answered_at = now
        self._asked_at: float | None = None
        self._echo_at = now + _PING_S
        self._echo_sent_at: float | None = None
        self._has_echoed = self._delivers = False
        self._last_sender: Origin | None = None

    @property
    def is_frozen(self) -> bool:
        return (asked_at := self._asked_at) is not None and time.monotonic() - asked_at > _ANSWER_S

    def on_message(self, origin: Origin, kind: str) -> None:
        """Note a node's message. One node's status proves little, as that node's own login may read it."""
        if kind != "status" or self._last_sender not in (None, origin):
            self._on_delivery()
        self._last_sender = origin
        self._on_answer()

    def on_lost(self) -> None:
        if self._topic and not (self._has_echoed or self.is_frozen or self.is_deaf):
            is_prompt = self._asked_at is not None or self._echo_sent_at is not None
            self._hang_ups = self._hang_ups + 1 if is_prompt else 0
        self.begin(self.listening_since)

    def step(self, client: Client, site: str, now: float) -> None:
        """Send what is due. `site` is one whose nodes the collector may command."""
        if self._hang_ups >= _MOST_HANG_UPS:
            self._on_delivery()
            self._on_answer()
        elif self._asked_at is None and now - self._answered_at >= _PING_S:
            if not self._topic:
                self._topic = topics.build(self._prefix, Origin(site, NODE), "command")
                client.on_subscribe = self._on_subscribed
                client.message_callback_add(self._topic, self._on_echo)
            client.subscribe([(self._topic, 0)])
            self._asked_at = now

    def _on_subscribed(self, client: Any, _data: Any, _mid: int, codes: list[Any], _properties: Any) -> None:
        now = time.monotonic()
        if codes[0].is_failure:  # This broker checks subscriptions, so those that it granted will deliver.
            self._on_delivery()
        elif self._echo_sent_at is not None and now - self._echo_sent_at > _ANSWER_S:
            # A login that may read but not write has no echo, and shows itself by the nodes' messages.
            self.is_deaf = self._has_echoed or not self._delivers
            self._echo_sent_at = None
            self._echo_at = now if self.is_deaf else math.inf
        if self._echo_sent_at is None and now >= self._echo_at:
            client.publish(self._topic, Gaps("backfill").encode())
            self._echo_sent_at = now
        self._on_answer()

    def _on_echo(self, *_: Any) -> None:
        self._has_echoed = True
        self._hang_ups = 0
        self._on_delivery()
        self._on_answer()

    def _on_delivery(self) -> None:
        self._delivers = True
        self.is_deaf = False
        self._echo_sent_at = None
        self._echo_at = time.monotonic() + _ECHO_S

    def _on_answer(self) -> None:
        now = self._answered_at = time.monotonic()
        self._asked_at = None
        if self.is_listening:
            if now - self.listening_until > _PING_S + _ANSWER_S:
                self.listening_since = now
            self.listening_until = now

    @property
    def is_listening(self) -> bool:
        """This is true once the subscription is known to deliver, for as long as it does."""
        return self._delivers and not self.is_deaf
