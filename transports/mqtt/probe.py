"""A probe tries what a node or the collector does at one broker, and leaves nothing behind.

Its one message is empty and not retained, and goes to a topic that only edgewatch reads.
"""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from edgewatch.transports.messages import topics
from edgewatch.transports.messages.status import Status
from edgewatch.transports.mqtt.client import Client, LinkError
from edgewatch.transports.mqtt.endpoint import (
    Connection,
    ConnectOptions,
    Endpoint,
    RefusedError,
    drop,
    exchange,
    random_id,
)
from edgewatch.transports.mqtt.settings import MqttSettings
from edgewatch.transports.mqtt.subscriber import filter_plans
from edgewatch.transports.mqtt.subscriptions import Refusals, Subscriptions, explain

_ANSWER_S = 20.0
_COLLECTED = ("alert", "status", "backfill", "vitals", "context")


def probe_node(settings: MqttSettings, url: str, origin: topics.Origin) -> str:
    """Describe what the broker allows a node, or raise LinkError.

    The will has a connection to itself, since a broker that hung up at a later step would publish it.
    """
    endpoint = Endpoint(settings, url)
    status, command, backfill = (
        topics.build(settings.prefix, origin, kind) for kind in ("status", "command", "backfill")
    )
    try:
        with _connected(endpoint, ConnectOptions(will=(status, Status("offline").encode()))) as connection:
            limits = connection.client.limits
    except RefusedError as error:
        endpoint.probe()  # This raises if the fault is in the login.
        advice = f"Let it publish retained messages on {status}"
        raise LinkError(f"the broker takes the login, but not the will: {error.reason}. {advice}") from error
    with _connected(endpoint, ConnectOptions()) as (client, _):
        client.limits = limits
        _subscribe(client, [command, status], 0)
        _publish(client, backfill)
    return _describe(connection, list(limits.losses()))


def probe_collector(settings: MqttSettings, url: str, sites: Sequence[str]) -> str:
    """Describe what the broker allows the collector, or raise LinkError.

    The broker may take the probe for the collector itself. So it never starts clean unless there was no
    session, and acknowledges no message.
    """
    endpoint = Endpoint(settings, url)
    nobody = topics.Origin(sites[0] if sites else "default", random_id())
    options = ConnectOptions(session=random_id(), prepare=lambda client: client.manual_ack_set(True))
    with _connected(endpoint, options) as connection:
        is_own = connection.client.session_present
    if not is_own:
        endpoint = Endpoint(replace(settings, client_id=settings.client_id or options.session), url)
        options = ConnectOptions()  # A clean start ends the session that the probe began.
    failures = []
    for plan in filter_plans(settings.prefix, sites, _COLLECTED):
        with _connected(endpoint, options) as (client, _):
            _publish(client, topics.build(settings.prefix, nobody, "command"))
            try:
                _subscribe(client, plan, 1)
            except LinkError as error:
                failures.append(error)
            else:
                return _describe(connection, [])
    raise failures[0]


def evicts(first: MqttSettings, second: MqttSettings, url: str) -> bool:
    """Return whether the broker drops a client of the first settings when one of the second connects."""
    with (
        _connected(Endpoint(first, url), ConnectOptions()) as (client, _),
        _connected(Endpoint(second, url), ConnectOptions()),
    ):
        answers: list[Any] = []
        client.on_unsubscribe = lambda *answer: answers.append(answer)
        client.unsubscribe(random_id())  # Any request will do, and this one needs no permission.
        with contextlib.suppress(LinkError):
            _await(client, lambda: answers, "an UNSUBSCRIBE")
        return not answers


@contextlib.contextmanager
def _connected(endpoint: Endpoint, options: ConnectOptions) -> Iterator[Connection]:
    connection = endpoint.connect(options)
    try:
        yield connection
    finally:
        connection.client.disconnect()
        drop(connection.client)


def _subscribe(client: Client, filters: Sequence[str], qos: int) -> None:
    answers: list[Refusals] = []
    Subscriptions(client).add(filters, qos, answers.append)
    _await(client, lambda: answers, f"a subscription to {filters[0]}")
    if answers[0]:
        raise LinkError(explain(answers[0]))


def _publish(client: Client, topic: str) -> None:
    codes: list[Any] = []
    client.on_publish = lambda _client, _data, _mid, code, _properties: codes.append(code)
    client.publish(topic, b"", qos=1)
    _await(client, lambda: codes, f"a message on {topic}")
    if codes[0].is_failure:
        raise LinkError(f'the broker refuses {topic}: {codes[0]}. Check its ACL, "username" and "prefix"')


def _await(client: Client, answered: Callable[[], object], request: str) -> None:
    deadline = time.monotonic() + _ANSWER_S
    try:
        while not answered() and time.monotonic() < deadline:
            exchange(client, 0.1)
    except LinkError as error:
        raise LinkError(f"after {request}, which its ACL may forbid, {error}") from error
    if not answered():
        raise LinkError(f"the broker does not answer {request}")


def _describe(connection: Connection, losses: Sequence[str]) -> str:
    facts = [f"MQTT {connection.version}", *connection.client.limits.figures()]
    return ", ".join(facts) + "".join(f"\n  it allows {loss}" for loss in losses)
