"""This module posts each alert to a URL, as JSON."""

from edgewatch.collector.forward_settings import Forward
from edgewatch.collector.forwarding import message
from edgewatch.collector.forwarding.backlog import Backlog
from edgewatch.collector.forwarding.posting import Endpoint, RejectedError
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.sentences import reason
from edgewatch.transports.messages.topics import Origin

_BATCH = 100


class Webhook:
    """A webhook gets the alert's fields, and its message as `text` for Slack and `content` for Discord."""

    def __init__(self, target: Forward, pages_url: str) -> None:
        self._endpoint = Endpoint(target)
        self._pages_url = pages_url
        self.label = self._endpoint.host

    def deliver(self, backlog: Backlog) -> bool:
        deliveries = backlog.peek(_BATCH)
        for delivery in deliveries:
            try:
                self.send(delivery.origin, delivery.alert)
            except RejectedError as error:
                self._endpoint.log_rejection(error)
                backlog.done([delivery], "rejected")
            else:
                backlog.done([delivery])
        return bool(deliveries) or backlog.has_more

    def send(self, origin: Origin, alert: Alert) -> None:
        _, title, text = message.single(self._pages_url, origin, alert)
        body = alert.to_map() | origin._asdict() | {"first_id": alert.first_id}
        body |= {"reason": reason(alert), "link": message.link(self._pages_url, origin, alert)}
        body |= dict.fromkeys(("text", "content"), f"{title}\n{text}")
        self._endpoint.request("POST", body=body, more={"Idempotency-Key": f"{origin}/{alert.id}"})

    def probe(self) -> str:
        self._endpoint.connect()
        return "it takes a connection"
