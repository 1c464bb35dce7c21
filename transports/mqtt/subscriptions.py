"""This module subscribes and unsubscribes in small packets, each after the answer to the one before."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from edgewatch.transports.mqtt.client import Client

MOST_FILTERS = 8
"""AWS IoT Core takes no more in one packet."""
_HEADER_BYTES = 8
_FILTER_BYTES = 3
"""A SUBSCRIBE takes this much besides its filters, and this much more for each."""

Refusals = dict[str, str]
"""Each refused filter comes with the reason."""


class _Request(NamedTuple):
    batches: deque[list[str]]
    qos: int | None
    """This is None to unsubscribe."""
    on_done: Callable[[Refusals], None]


class Subscriptions:
    """This takes over the client's callbacks for SUBACK and UNSUBACK. Requests are served in order."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._requests: deque[_Request] = deque()
        self._awaited: int | None = None
        client.on_subscribe = client.on_unsubscribe = self._on_answer

    def add(self, filters: Iterable[str], qos: int, on_done: Callable[[Refusals], None]) -> None:
        """Subscribe. `on_done` is called when all are granted, or after the first packet with a refusal."""
        filters = list(filters)
        wild = [each for each in filters if "+" in each or "#" in each]
        if wild and not self._client.limits.wildcards:
            on_done(dict.fromkeys(wild, "Wildcard subscriptions not supported"))
        else:
            self._enqueue(_Request(deque(self._batches(filters)), qos, on_done))

    def remove(self, filters: Iterable[str]) -> None:
        """Unsubscribe, whether the session has these filters or not."""
        self._enqueue(_Request(deque(self._batches(filters)), None, lambda _refusals: None))

    def _batches(self, filters: Iterable[str]) -> Iterator[list[str]]:
        batch: list[str] = []
        for each in filters:
            size = _HEADER_BYTES + sum(len(one.encode()) + _FILTER_BYTES for one in [*batch, each])
            if batch and (len(batch) == MOST_FILTERS or size > self._client.limits.packet_bytes):
                yield batch
                batch = []
            batch.append(each)
        if batch:
            yield batch

    def _enqueue(self, request: _Request) -> None:
        if request.batches:
            self._requests.append(request)
            self._send_next()

    def _send_next(self) -> None:
        if self._requests and self._awaited is None:
            batches, qos, _ = self._requests[0]
            if qos is None:
                _, self._awaited = self._client.unsubscribe(batches[0])
            else:
                _, self._awaited = self._client.subscribe([(each, qos) for each in batches[0]])

    def _on_answer(self, _client: Any, _data: Any, mid: int, codes: list[Any], _properties: Any) -> None:
        if mid != self._awaited:
            return
        self._awaited = None
        batches, qos, on_done = self._requests[0]
        answers = zip(batches.popleft(), codes, strict=False)  # An UNSUBACK of MQTT 3.1.1 has no codes.
        refusals = {each: str(code) for each, code in answers if code.is_failure and qos is not None}
        if refusals or not batches:
            self._requests.popleft()
            on_done(refusals)
        self._send_next()


def explain(refusals: Refusals) -> str:
    """Name the first refused filter, its reason, and what to do about it."""
    topic_filter, reason = next(iter(refusals.items()))
    advice = {
        "Quota exceeded": "it allows a client fewer filters",
        "Wildcard subscriptions not supported": "allow them there",
    }.get(reason, "check its ACL")
    return f"the broker refused a subscription to {topic_filter}; {advice} ({reason})"
