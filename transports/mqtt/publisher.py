"""The publisher sends the journal's unsent alerts and the node's status, and answers backfill requests."""

import contextlib
import math
import os
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import structlog

from edgewatch.transports.common.repeats import LastErrors, is_milestone
from edgewatch.transports.common.token_bucket import TokenBucket
from edgewatch.transports.messages import topics
from edgewatch.transports.messages.alert import MAX_PAYLOAD_BYTES, Alert, encode
from edgewatch.transports.messages.backfill import Gaps
from edgewatch.transports.messages.command import Command
from edgewatch.transports.messages.recall import Recall, Recalled, Watch
from edgewatch.transports.messages.status import Status
from edgewatch.transports.mqtt.client import Client, MQTTMessage
from edgewatch.transports.mqtt.link import Link, LinkError
from edgewatch.transports.mqtt.quarantine import Quarantine
from edgewatch.transports.mqtt.settings import MqttSettings
from edgewatch.transports.mqtt.subscriptions import Refusals, Subscriptions
from edgewatch.transports.storage.journal import Journal

if TYPE_CHECKING:
    from edgewatch.transports.mqtt.home_assistant import HomeAssistant

log = structlog.get_logger()

_WINDOW = 10
"""This many messages may await acknowledgement.

More would clear a backlog sooner, and repeat more after a cut.
"""
_MOST_SHARED = 120
"""This many vitals and contexts wait out a lost link. More would bridge a longer outage, and take memory."""
_ACKNOWLEDGE_S = 30.0
"""A link that acknowledges nothing for this long is rebuilt. A shorter time would also drop slow links."""
_QUIET_S = 20.0
"""An idle link wakes this often, or more often if the keep-alive is short."""


class _InFlight(NamedTuple):
    kind: str
    since: float
    alert: Alert | None


class Publisher(Link):
    """This is a node's one link to the broker. It also receives the node's commands."""

    _max_packet_bytes = 2 * MAX_PAYLOAD_BYTES

    def __init__(self, settings: MqttSettings, origin: topics.Origin, journal: Journal) -> None:
        super().__init__(settings)
        self._journal = journal
        kinds = "alert", "status", "backfill", "command", "vitals", "context"
        self._topics = {kind: topics.build(settings.prefix, origin, kind) for kind in kinds}
        self._will = Status("offline", run=os.urandom(4).hex())
        self._last_will = self._topics["status"], self._will.encode()
        self._status = Status("online")
        self._beat = 0
        self._status_due = self._leaving = False
        self._home_assistant: HomeAssistant | None = None
        self._one_at_a_time = False  # This finds a message that breaks the link.
        self._in_flight: dict[int, _InFlight] = {}
        self._acks: list[tuple[int, str | None]] = []  # Each has a message's id, and why it was refused.
        self._request: Gaps | None = None
        self._recall: Recall | None = None
        self._backfill: deque[bytes] = deque()
        self._quarantine = Quarantine()
        self._command_limit = TokenBucket(per_second=2, burst=20)
        self._refusals = LastErrors()  # These are kept by the kind of topic.
        self._shared: deque[tuple[str, bytes]] = deque(maxlen=_MOST_SHARED)
        self.on_command: Callable[[Command], None] = lambda command: None
        self.on_watch: Callable[[Watch], None] = lambda watch: None
        self.on_recall: Callable[[Recall], Recalled] = lambda request: Recalled.of(request, ())
        self.skipped = 0
        """This counts the commands that were malformed, retained or too many."""

    @property
    def condition(self) -> str:
        return "; ".join([self._state, *self._refusals.current().values()])

    def notify(self, status: Status) -> None:
        """Send what is new in the journal, and then the status."""
        self._status = status
        self._status_due = True
        self.wake()

    def share(self, kind: str, payload: bytes) -> None:
        """Publish vitals or a context, after any alerts. The latest few wait out a lost link."""
        self._shared.append((kind, payload))
        self.wake()

    def carry(self, home_assistant: "HomeAssistant | None") -> None:
        """Send Home Assistant's messages too from now on, or no longer."""
        if home_assistant:
            home_assistant.wake = self.wake
        self._home_assistant = home_assistant

    def _prepare(self, client: Client) -> None:
        client.on_publish = self._on_ack
        client.on_message = lambda _client, _data, message: self._receive(message)

    def _connected(self, client: Client) -> None:
        self._in_flight = {}
        self._acks = []
        self._backfill = deque()
        self._subscriptions = Subscriptions(client)
        self._subscriptions.add([self._topics["command"], self._topics["status"]], 0, self._granted)
        self._send_status(client)

    def _work(self, client: Client) -> bool:
        self._process_acks()
        if any(time.monotonic() - flight.since > _ACKNOWLEDGE_S for flight in self._in_flight.values()):
            raise LinkError(f"the broker has acknowledged nothing for {_ACKNOWLEDGE_S:.0f} s")
        if (room := self._room(client)) and not self._leaving and not self._quarantine.paused:
            flying = {flight.alert.id for flight in self._in_flight.values() if flight.alert}
            for alert in self._journal.unsent(room, flying | self._quarantine.ids):
                self._send(client, "alert", encode(alert, self.settings.encoding), alert)
        if self._status_due and self._room(client):
            self._send_status(client)
        if self._request and not self._backfill:
            alerts, gone = self._journal.backfill(self._request)
            self._request = None
            set_aside = self._quarantine.ids  # One that breaks the link would take the others with it.
            self._backfill.extend(encode(a, self.settings.encoding) for a in alerts if a.id not in set_aside)
            self._backfill.extend([gone.encode()] if gone.ranges else [])
        if self._recall and not self._backfill:
            self._backfill.append(self.on_recall(self._recall).encode())
            self._recall = None
        while self._backfill and self._room(client) and not self._stopping.is_set():
            self._send(client, "backfill", self._backfill.popleft())
        while self._shared and self._room(client):
            kind, payload = self._shared.popleft()
            client.publish(self._topics[kind], payload)
        if (home_assistant := self._home_assistant) and not self._in_flight and not self._leaving:
            home_assistant.work(client, self._subscriptions)
        return bool(self._in_flight or client.rest_s)

    def _longest_wait_s(self) -> float:
        """Wake often only while a retry, a time-out or the quick pings of a failover may be due."""
        if self._in_flight and self._acks:  # At QoS 0 a message counts as acknowledged once it is written.
            return 0
        watchful = self._in_flight or self._journal.backlog or len(self.settings.urls) > 1
        watchful = watchful or self._home_assistant is not None
        return self._idle_s if watchful else _QUIET_S

    def _leave(self, client: Client) -> None:
        self._leaving = self._status_due = True

    def _lost(self) -> None:
        if home_assistant := self._home_assistant:
            home_assistant.lost()
        self._process_acks()
        suspects = [flight.alert for flight in self._in_flight.values() if flight.alert]
        if suspects and self._one_at_a_time and self._quarantine.broke_the_link(suspects[0].id):
            log.error("an alert keeps breaking the link; it is set aside for now", id=suspects[0].id)
        self._one_at_a_time |= bool(suspects)
        self._in_flight = {}

    def _room(self, client: Client) -> int:
        """Return how many more messages may be sent now."""
        window = 1 if self._one_at_a_time else min(_WINDOW, client.limits.in_flight)
        room = max(window - len(self._in_flight), 0)
        return min(room, 0 if client.rest_s else 1) if client.max_rate else room

    def _send(self, client: Client, kind: str, payload: bytes, alert: Alert | None = None) -> None:
        if client.fits(self._topics[kind], payload):
            mid = client.publish(self._topics[kind], payload, qos=1, retain=kind == "status").mid
        else:  # The broker would hang up, so it is refused here, under an id that paho never gives.
            mid = -1 - len(self._in_flight)
            self._acks.append((mid, f"its packets hold at most {client.limits.packet_bytes:,} bytes"))
        self._in_flight[mid] = _InFlight(kind, time.monotonic(), alert)

    def _send_status(self, client: Client) -> None:
        self._status_due, self._beat = False, self._beat + 1
        status = replace(
            self._status,
            state="offline" if self._leaving else "online",
            last_id=self._journal.last_id,
            epochs=self._journal.epochs_in_turn(),
            journal_epoch=self._journal.name,
            journal="failing" if self._journal.trouble else "ok",
            lost=self._journal.lost,
            heartbeat_s=math.ceil(self.settings.heartbeat.total_seconds()),
            run=self._will.run,
            beat=self._beat,
        )
        if not client.fits(self._topics["status"], status.encode()):  # Without one, we would look dead.
            status = replace(status, sources={}, silences=None)
        self._send(client, "status", status.encode())

    def _on_ack(self, _client: Any, _data: Any, mid: int, code: Any, _properties: Any) -> None:
        self._acks.append((mid, str(code) if code.is_failure else None))

    def _process_acks(self) -> None:
        """Mark accepted alerts as sent. A refused one stays in the journal, and is offered again later."""
        accepted = []
        acks, self._acks = self._acks, []
        for mid, refusal in acks:
            if flight := self._in_flight.pop(mid, None):
                self._note_refusal(flight.kind, refusal)
                if flight.alert and refusal:
                    self._quarantine.refused(flight.alert.id)
                elif flight.alert:
                    self._quarantine.accepted(flight.alert.id)
                    accepted.append(flight.alert)
        if accepted:
            self._one_at_a_time = False
            self._journal.mark_sent(accepted)

    def _granted(self, refusals: Refusals) -> None:
        self._note_refusal("command", refusals.get(self._topics["command"]))

    def _note_refusal(self, kind: str, refusal: str | None) -> None:
        if refusal is None:
            self._refusals.clear(kind)
        elif self._refusals.record(f"the broker refuses {self._topics[kind]}: {refusal}", kind):
            what = "an alert, which is kept" if kind == "alert" else "a topic; check its ACL and limits"
            log.error(f"the broker refused {what}", topic=self._topics[kind], cause=refusal)

    def _receive(self, message: MQTTMessage) -> None:
        """Handle a request of the collector, an operator's command, or the echo of the node's own status."""
        if message.topic not in self._topics.values():
            if home_assistant := self._home_assistant:
                home_assistant.receive(message)
            return
        payload = bytes(message.payload)
        if message.topic == self._topics["status"]:
            # The will of an earlier connection can come late, and would leave us looking dead.
            if b'"offline"' in payload and not (message.retain or self._leaving):
                self._status_due |= self._command_limit.allows(time.monotonic())
            return
        if not message.retain and self._command_limit.allows(time.monotonic()):
            with contextlib.suppress(ValueError):
                request = Gaps.decode(payload, "backfill")
                self._request, self._status_due = request if request.ranges else self._request, True
                return
            with contextlib.suppress(ValueError):
                self.on_command(Command.decode(payload))
                return
            with contextlib.suppress(ValueError):
                self.on_watch(Watch.decode(payload))
                return
            with contextlib.suppress(ValueError):
                self._recall = Recall.decode(payload)
                return
        self.skipped += 1
        if is_milestone(self.skipped):
            log.warning("skipped a command that is malformed, retained or one too many", so_far=self.skipped)
