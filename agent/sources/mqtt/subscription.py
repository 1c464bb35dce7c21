"""The `mqtt` source has one connection to its broker, on a thread of its own."""

from collections.abc import Callable, Iterable

import structlog

from edgewatch.transports.common.repeats import LastErrors
from edgewatch.transports.mqtt.client import Client, MQTTMessage
from edgewatch.transports.mqtt.link import Link, LinkError
from edgewatch.transports.mqtt.settings import MqttSettings
from edgewatch.transports.mqtt.subscriptions import Refusals, Subscriptions, explain

log = structlog.get_logger()


class Subscription(Link):
    """Unlike other links, this one gives up after trying each broker, so that the loss raises an alert."""

    def __init__(
        self, settings: MqttSettings, filters: Iterable[str], receive: Callable[[Client, MQTTMessage], None]
    ) -> None:
        super().__init__(settings)
        self._filters = list(dict.fromkeys(filters))
        self._receive = receive
        self._context = structlog.contextvars.get_contextvars()
        self.failure: str | None = None
        """Once it has given up, this names each broker and what went wrong with it."""

    def _run(self) -> None:
        structlog.contextvars.bind_contextvars(**self._context)
        super()._run()

    def _note_success(self, url: str, version: str) -> None:
        self._errors = LastErrors()

    def _note_failure(self, url: str, error: Exception) -> None:
        self._errors.record(str(error), url)

    def _pause(self, pause_s: float) -> None:
        if not self._stopping.is_set():
            self.failure = self._causes()
            self._stopping.set()

    def _prepare(self, client: Client) -> None:
        client.on_message = lambda _client, _data, message: self._receive(client, message)

    def _connected(self, client: Client) -> None:
        # QoS 0: a sample is stamped on arrival, so one that was queued or sent again would be wrong.
        Subscriptions(client).add(self._filters, 0, self._answered)

    def _answered(self, refusals: Refusals) -> None:
        if refusals:
            raise LinkError(explain(refusals))
        log.info("subscribed", broker=self._failover.current.url, topics=" ".join(self._filters))
