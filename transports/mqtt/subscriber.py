"""The subscriber receives the alerts of every node, or of the nodes of some sites."""

from collections.abc import Callable, Collection, Sequence
from threading import Event
from typing import Any

import structlog

from edgewatch.transports.common.repeats import is_milestone
from edgewatch.transports.messages import topics
from edgewatch.transports.messages.alert import Alert, decode
from edgewatch.transports.mqtt.client import Client, MQTTMessage
from edgewatch.transports.mqtt.link import Link, LinkError
from edgewatch.transports.mqtt.settings import MqttSettings
from edgewatch.transports.mqtt.subscriptions import MOST_FILTERS, Refusals, Subscriptions, explain

log = structlog.get_logger()


Kind = tuple[Callable[[bytes], Any], Callable[[topics.Origin, Any], None]]
"""A kind of topic has a decoder, which may raise ValueError, and a handler for what that returns."""


def filter_plans(prefix: str, sites: Sequence[str], kinds: Collection[str]) -> list[list[str]]:
    """Return the sets of filters that would each bring these kinds from these sites, the best first.

    A filter for each site and kind brings nothing else, but soon passes a broker's quota. One for each site
    also brings the commands. One for each kind fits any quota, and also brings the other sites.
    """
    by_kind = [topics.build(prefix, topics.EVERYONE, kind) for kind in kinds]
    senders = [topics.EVERYONE._replace(site=site) for site in sites]
    by_site = [topics.build(prefix, sender, "+") for sender in senders]
    exact = [topics.build(prefix, sender, kind) for sender in senders for kind in kinds]
    if not sites:
        return [by_kind]
    return [exact, by_site, by_kind] if len(exact) <= MOST_FILTERS else [by_site, by_kind, exact]


class Subscriber(Link):
    """A message is acknowledged once its handler has returned. If that raises, the broker sends it again."""

    def __init__(
        self,
        settings: MqttSettings,
        on_alert: Callable[[topics.Origin, Alert], None],
        session: str | None = None,
        sites: Sequence[str] = (),
    ) -> None:
        super().__init__(settings, session)
        self.subscribed = Event()
        self.skipped = 0
        self._sites = dict.fromkeys(sites)
        self._failed_plans = 0
        self._is_subscribing = False
        self._kinds: dict[str, Kind] = {"alert": (decode, on_alert)}

    def _admit(self, origin: topics.Origin, kind: str, retained: bool) -> bool:
        """Decide whether to take a message, before its payload is decoded."""
        return True

    def _lost(self) -> None:
        self._failed_plans += self._is_subscribing  # Some brokers refuse a filter by hanging up.
        self._is_subscribing = False
        self.subscribed.clear()

    def _prepare(self, client: Client) -> None:
        self.subscribed.clear()
        client.on_message = lambda _client, _data, message: self._receive(message)

    def _connected(self, client: Client) -> None:
        """Subscribe by the first plan that has not failed, and rid the session of the other plans' filters.

        Those go last, so that no message is missed, unless they may be what fills the broker's quota.
        """
        plans = filter_plans(self.settings.prefix, list(self._sites), self._kinds)
        wanted = plans.pop(self._failed_plans % len(plans))
        stale = [each for plan in plans for each in plan] if client.session_present else []
        self._is_subscribing = True
        subscriptions = Subscriptions(client)
        subscriptions.remove(stale if self._failed_plans else ())
        subscriptions.add(wanted, 1, self._answered)
        subscriptions.remove(() if self._failed_plans else stale)

    def _answered(self, refusals: Refusals) -> None:
        if refusals:
            raise LinkError(explain(refusals))
        self._is_subscribing = False
        self._granted()

    def _granted(self) -> None:
        """This is called when the broker has granted every filter."""
        self.subscribed.set()
        log.info("subscribed", prefix=self.settings.prefix)

    def _receive(self, message: MQTTMessage) -> None:
        try:
            origin, kind = topics.parse(message.topic)
            if kind not in self._kinds or (self._sites and origin.site not in self._sites):
                return  # The filters can be wider than what is wanted.
            if not message.payload:  # This clears a retained message, or is a probe of the broker's ACL.
                return
            read, handle = self._kinds[kind]
            if not self._admit(origin, kind, message.retain):
                return
            content = read(bytes(message.payload))
        except ValueError as error:
            self.skipped += 1
            if is_milestone(self.skipped):
                log.warning("skipped a bad message", cause=str(error)[:200], so_far=self.skipped)
        else:
            handle(origin, content)
