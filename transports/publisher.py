"""Publishes the journal's unsent alerts, and the node's status."""

import time
from dataclasses import replace
from typing import Any

import structlog
from paho.mqtt.client import Client

from transports import topics
from transports.alert import encode
from transports.journal import Journal
from transports.link import Link
from transports.settings import MqttSettings
from transports.status import Status

log = structlog.get_logger()

_WINDOW = 10
_RETRY_REFUSED_S = 30
_STATUS = 0  # Stands for the status among the sequence numbers in flight.


class Publisher(Link):
    def __init__(self, settings: MqttSettings, origin: topics.Origin, journal: Journal) -> None:
        super().__init__(settings)
        self._journal = journal
        self._alert_topic = topics.build(settings.prefix, origin, "alert")
        self._status_topic = topics.build(settings.prefix, origin, "status")
        self._status = Status("online")
        self._status_due = self._leaving = False
        self._window = _WINDOW
        self._in_flight: dict[int, int] = {}
        self._answers: list[tuple[int, Any]] = []
        self._cursor = 0
        self._resume_at = 0.0

    def notify(self, status: Status) -> None:
        """Send what is new in the journal, and then the status."""
        self._status, self._status_due = status, True
        self.wake()

    def _prepare(self, client: Client) -> None:
        client.will_set(self._status_topic, Status("offline").encode(), qos=1, retain=True)
        client.on_publish = lambda _client, _data, mid, code, _told: self._answers.append((mid, code))

    def _connected(self, client: Client, receive_maximum: int) -> None:
        self._window = min(_WINDOW, receive_maximum)
        self._in_flight, self._answers, self._cursor, self._resume_at = {}, [], 0, 0.0
        self._send_status(client)

    def _work(self, client: Client) -> bool:
        self._settle()
        room = self._window - len(self._in_flight)
        if room > 0 and time.monotonic() >= self._resume_at and not self._leaving:
            for alert in self._journal.unsent(self._cursor, room):
                message = client.publish(self._alert_topic, encode(alert, self.settings.encoding), qos=1)
                self._in_flight[message.mid] = self._cursor = alert.sequence
        if self._status_due and len(self._in_flight) < self._window:
            self._send_status(client)
        return bool(self._in_flight)

    def _leave(self, client: Client) -> None:
        self._leaving = self._status_due = True

    def _send_status(self, client: Client) -> None:
        self._status_due = False
        status = replace(
            self._status, state="offline" if self._leaving else "online", last_id=self._journal.last_id
        )
        self._in_flight[client.publish(self._status_topic, status.encode(), qos=1, retain=True).mid] = _STATUS

    def _settle(self) -> None:
        """Mark accepted alerts as sent. A refused one stays in the journal, and is offered again later."""
        accepted = []
        for mid, code in self._answers:
            sequence = self._in_flight.pop(mid, _STATUS)
            if sequence != _STATUS and not code.is_failure:
                accepted.append(sequence)
            elif sequence != _STATUS and time.monotonic() >= self._resume_at:
                log.error(
                    "the broker refused an alert, which is kept", topic=self._alert_topic, cause=str(code)
                )
                self._cursor, self._resume_at = 0, time.monotonic() + _RETRY_REFUSED_S
        self._answers.clear()
        if accepted:
            self._journal.mark_sent(accepted)
