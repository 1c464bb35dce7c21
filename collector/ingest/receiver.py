"""The receiver stores what the nodes publish, and asks each node for the alerts that did not arrive."""

import contextlib
import math
import random
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain

import structlog

from edgewatch.collector.ingest import telemetry
from edgewatch.collector.ingest.commands import CommandSender
from edgewatch.collector.ingest.probe import Probe
from edgewatch.collector.ingest.recorder import Recorder
from edgewatch.collector.ingest.renames import Renames
from edgewatch.collector.nodes.fleet import Fleet
from edgewatch.collector.nodes.node import Node
from edgewatch.collector.storage.store import Store
from edgewatch.transports.common.repeats import is_milestone
from edgewatch.transports.messages import topics
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.backfill import Gaps, decode_answer
from edgewatch.transports.messages.command import Command
from edgewatch.transports.messages.recall import Recall, Recalled, Watch
from edgewatch.transports.messages.status import Epoch, Status
from edgewatch.transports.messages.telemetry import MAX_VITALS, Context, Vitals
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.mqtt.client import Client
from edgewatch.transports.mqtt.settings import MqttSettings
from edgewatch.transports.mqtt.subscriber import Subscriber
from edgewatch.transports.storage.database import StorageError

log = structlog.get_logger()

_TICK_S = 0.5
"""Periodic work runs this often. A longer tick batches more vitals, and delays commands and node alerts."""
_FIRST_WAIT_S = 1.0
"""Missing alerts are asked for after this long. A shorter wait would ask for some that are on their way."""
_LONGEST_WAIT_S = 300.0
"""A longer limit saves requests to an absent node, and repeats a lost request later."""
_STATUS_POLLS_S = (2.0, 10.0, 60.0)
"""Every node is asked for its status this long after subscribing.

A broker with a full queue may have dropped a node's last alerts, and also the status that would show the gap.
"""
_REQUESTS_PER_S = 80
"""This is the default pace of all requests to nodes. A higher one polls a large fleet sooner.

AWS IoT Core lets a client publish 100 messages a second.
"""


@dataclass
class _BackfillRetry:
    due: float
    wait_s: float = _FIRST_WAIT_S


class Receiver(Subscriber):
    """This subscribes to the owned sites. Its handlers all run on the link's thread."""

    _idle_s = _TICK_S

    def __init__(
        self, settings: MqttSettings, store: Store, announce: Callable[[Origin, Alert], None]
    ) -> None:
        super().__init__(settings, self._on_alert, store.session, store.sites)
        self._kinds |= {
            "status": (Status.decode, self._on_status),
            "backfill": (decode_answer, self._on_backfill),
        }
        self._kinds |= {
            "vitals": (Vitals.decode, self._on_vitals),
            "context": (Context.decode, self._on_context),
        }
        self._store = store
        self._announce = announce
        self.fleet = Fleet(store, announce)
        self.shed = self.stored = 0
        self.on_vitals: Callable[[Origin, Node], None] = lambda _origin, _node: None
        self.command_sender = CommandSender(store)
        self._recorder = Recorder(store)
        self._renames = Renames(self.fleet.nodes)
        self._checked: dict[Origin, object] = {}  # Each node's last claims, until an alert arrives.
        self._backfill_retries: dict[Origin, _BackfillRetry] = {}
        self._status_wanted: set[Origin] = set()  # These nodes will be asked for their status.
        self._status_polls: list[float] = []
        self._requests: deque[tuple[Origin, Gaps | Command | Recall | Watch]] = deque()
        self._requests_per_tick = math.ceil((settings.max_rate or _REQUESTS_PER_S) * _TICK_S)
        self._allowance = 0  # This many more requests may be sent in this tick.
        self.probe = Probe(settings.prefix)
        self.storage_failure = ""
        """This is the cause, if the connection was dropped because a message could not be stored."""
        self._tick_at = 0.0
        self._retained = False

    def close(self) -> None:
        super().close()
        if not self._thread.is_alive():
            with contextlib.suppress(StorageError):
                self._recorder.flush()
                self.fleet.save()

    def _granted(self) -> None:
        self.probe.begin(now := time.monotonic())
        self.storage_failure = ""
        self._status_polls = [now + delay_s for delay_s in _STATUS_POLLS_S]
        self._backfill_retries.clear()
        self._requests.clear()
        for origin in self._store.with_gaps():
            self._schedule_backfill(origin)
        super()._granted()

    def _lost(self) -> None:
        super()._lost()
        self.probe.on_lost()

    def _note_failure(self, url: str, error: Exception) -> None:
        """Do not blame the broker for a connection that was dropped so that it would send a message again."""
        self.storage_failure = str(error) if isinstance(error, StorageError) else ""
        if not self.storage_failure:
            super()._note_failure(url, error)

    def _admit(self, origin: Origin, kind: str, retained: bool) -> bool:
        """Apply the node's rate limit. A shed alert stays in the node's journal, and is fetched later."""
        self._retained = retained
        self.probe.on_message(origin, kind)
        if self.fleet.find(origin).rate_limit.allows(time.monotonic()):
            return True
        self.shed += 1
        if is_milestone(self.shed):
            log.warning("a node sends too fast; its alerts will be fetched", node=str(origin), shed=self.shed)
        if origin in self.fleet.nodes:
            self._status_wanted.add(origin)
        return False

    def _on_alert(self, origin: Origin, alert: Alert) -> None:
        self._mark_heard(origin)
        self._schedule_backfill(origin)
        self._checked.pop(origin, None)
        if stored := self._store.add_alert(origin, alert, time.time()):
            if stored.id != alert.id:
                log.warning("a node has reused an id; upgrade its agent", node=str(origin), kept_as=stored.id)
            self.stored += 1
            self._announce(origin, stored)

    def _on_vitals(self, origin: Origin, vitals: Vitals) -> None:
        node = self._mark_heard(origin)
        if not vitals.live:
            node.vitals = _latest(node.vitals, vitals)
        if origin in self.fleet.nodes and not self._retained:
            node.ahead_s = vitals.time - time.time()
            if not vitals.live:  # To look at a node must not change how it compares with the others.
                self.on_vitals(origin, node)
            self._recorder.add(origin, vitals, time.time())

    def _on_context(self, origin: Origin, context: Context) -> None:
        self._mark_heard(origin)
        if origin in self.fleet.nodes:
            telemetry.add_context(self._store, origin, context, time.time())

    def _on_backfill(self, origin: Origin, answer: Alert | Gaps | Recalled) -> None:
        if isinstance(answer, Recalled):
            self._recorder.fill(origin, answer, self._mark_heard(origin).ahead_s, time.time())
            return
        if isinstance(answer, Alert):
            self._on_alert(origin, answer)
        else:
            self._mark_heard(origin).give_up(self._store.give_up(origin, answer), time.monotonic())
        self._schedule_backfill(origin, afresh=True)

    def _on_status(self, origin: Origin, status: Status) -> None:
        node = self._mark_heard(origin) if status.state == "online" else self.fleet.enrol(origin)
        is_back = status.run != node.status.run or status.state != node.status.state
        is_present = status.state == "online" and not self._retained and "twin" not in node.troubles
        claims = status.last_id, status.epochs, status.open_episodes, is_present
        if is_back or claims != self._checked.get(origin):
            epoch_id, _, last = (status.last_id or "").partition("-")
            self._store.expect(origin, status.epochs or ([Epoch(epoch_id, 1, int(last))] if last else []))
            if is_present:
                self._store.reconcile(origin, status)
            self._schedule_backfill(origin, afresh=is_back)
            if origin in self.fleet.nodes:
                self._checked[origin] = claims
        node.update(status, time.monotonic())
        if origin in self.fleet.nodes and (old := self._renames.on_status(origin, time.monotonic())):
            self._status_wanted.add(old)
        self.command_sender.on_status(origin, status, is_back)

    def _mark_heard(self, origin: Origin) -> Node:
        node = self.fleet.enrol(origin)
        if not self._retained:  # What the broker had stored is no sign of life.
            node.heard = time.time()
            node.heard_at = time.monotonic()
        return node

    def _schedule_backfill(self, origin: Origin, afresh: bool = False) -> None:
        """Look for gaps soon, but not at once: what is missing may be on its way."""
        if origin in self.fleet.nodes and (afresh or origin not in self._backfill_retries):
            self._backfill_retries[origin] = _BackfillRetry(time.monotonic() + _FIRST_WAIT_S)

    def _work(self, client: Client) -> bool:
        now = time.monotonic()
        if self.subscribed.is_set():
            sites = chain(self._store.sites, (origin.site for origin in self.fleet.nodes))
            self.probe.step(client, next(sites, "edgewatch"), now)
        if self.subscribed.is_set() and now >= self._tick_at:
            self._tick(now)
        while self._requests and self._allowance and not client.rest_s:
            self._allowance -= 1
            origin, request = self._requests.popleft()
            client.publish(topics.build(self.settings.prefix, origin, "command"), request.encode())
        return False

    def _tick(self, now: float) -> None:
        """Do the periodic work. Operators' commands are sent first, and polls only with what room is left."""
        self._tick_at = now + _TICK_S
        self._allowance = self._requests_per_tick
        if self._status_polls and now >= self._status_polls[0]:
            del self._status_polls[0]
            self._status_wanted |= self.fleet.nodes.keys()
        for old, new in self._renames.due(now):
            self._merge(old, new)
        for origin, retry in [item for item in self._backfill_retries.items() if now >= item[1].due]:
            if self._renames.is_undecided(origin, now) or self._room() <= 0:
                continue
            if requests := self._store.gaps(origin):
                self._requests.append((origin, random.choice(requests)))  # Then no epoch can block another.
                retry.wait_s = min(1.5 * retry.wait_s, _LONGEST_WAIT_S)
                retry.due = now + retry.wait_s
            else:
                del self._backfill_retries[origin]
        watches = [each for each in self.command_sender.watches(now) if each[0] in self.fleet.nodes]
        self._requests.extendleft(reversed([*self.command_sender.due(now), *watches]))
        self._recorder.flush()
        if self._room() > 0:
            self._requests.extend(self._recorder.requests())
        for _ in range(min(len(self._status_wanted), self._room())):
            self._requests.append((self._status_wanted.pop(), Gaps("backfill")))
        # A node's silence counts only for as long as the collector is known to have been listening.
        self.fleet.review(self.probe.listening_until, self.probe.listening_since)

    def _room(self) -> int:
        return self._requests_per_tick - len(self._requests)

    def _merge(self, old: Origin, new: Origin) -> None:
        self._recorder.flush()
        self._store.merge(old, new)
        self._recorder.forget(old)
        self._renames.merged(old, new)
        self._checked.pop(new, None)
        self._status_wanted.add(new)  # Its status closes the episodes that ended under the old name.
        log.info("a node was renamed, and keeps its history", old=str(old), new=str(new))


def _latest(known: dict[str, tuple[float, ...]], vitals: Vitals) -> dict[str, tuple[float, ...]]:
    """Return a node's latest summaries. Those that partial vitals leave out stand, as far as they fit."""
    both = known | vitals.series
    return both if vitals.partial and len(both) <= MAX_VITALS else vitals.series
