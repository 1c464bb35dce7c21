"""Receives the alerts, and if asked the statuses, of every node."""

from collections.abc import Callable
from threading import Event
from typing import Any

import structlog
from paho.mqtt.client import Client, MQTTMessage

from transports import topics
from transports.alert import Alert, decode
from transports.link import Link, LinkError
from transports.settings import MqttSettings
from transports.status import Status

log = structlog.get_logger()


class Subscriber(Link):
    """A message is acknowledged once its handler has returned. If that raises, the broker sends it again."""

    def __init__(
        self,
        settings: MqttSettings,
        on_alert: Callable[[topics.Origin, Alert], None],
        on_status: Callable[[topics.Origin, Status], None] | None = None,
        session: str | None = None,
    ) -> None:
        super().__init__(settings, session)
        self.subscribed = Event()
        self.skipped = 0
        self._kinds: dict[str, tuple[Callable[[bytes], Any], Callable[[topics.Origin, Any], None]]] = {
            "alert": (decode, on_alert)
        }
        if on_status:
            self._kinds["status"] = Status.decode, on_status

    def _prepare(self, client: Client) -> None:
        self.subscribed.clear()
        client.on_message = lambda _client, _data, message: self._receive(message)
        client.on_subscribe = lambda _client, _data, _mid, codes, _told: self._granted(codes)

    def _connected(self, client: Client, receive_maximum: int) -> None:
        client.subscribe([(topics.build(self.settings.prefix, topics.EVERYONE, k), 1) for k in self._kinds])

    def _granted(self, codes: list[Any]) -> None:
        if any(code.is_failure for code in codes):
            raise LinkError(f"the broker refused a subscription to {self.settings.prefix}/; check its ACL")
        self.subscribed.set()
        log.info("subscribed", prefix=self.settings.prefix)

    def _receive(self, message: MQTTMessage) -> None:
        try:
            origin, kind = topics.parse(message.topic)
            read, handle = self._kinds[kind]
            content = read(bytes(message.payload))
        except (ValueError, KeyError) as error:
            self.skipped += 1
            if self.skipped.bit_count() == 1:  # The 1st, 2nd, 4th and so on.
                log.warning("skipped a bad message", cause=str(error), so_far=self.skipped)
        else:
            handle(origin, content)
