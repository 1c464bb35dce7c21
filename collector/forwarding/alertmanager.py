"""This module sends alerts to Alertmanager's API v2."""

import json
import math
import re
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from edgewatch.collector.forward_settings import Forward
from edgewatch.collector.forwarding.backlog import Backlog, Delivery
from edgewatch.collector.forwarding.message import link
from edgewatch.collector.forwarding.posting import BusyError, Endpoint, RejectedError
from edgewatch.collector.storage.ledger import Told
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.sentences import reason
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.storage.database import StorageError

_BATCH = 100
"""A larger batch needs fewer requests, and loses more alerts if it is rejected."""
RESEND_S = 60.0
"""Open alerts are repeated this often. A longer pause saves requests, and leaves stale alerts up longer."""
_VALID_S = 4 * RESEND_S  # Alertmanager resolves by itself what a dead collector stops repeating.
_LATE_S = 10.0
"""A start that took longer than this to deliver was held up by an outage, and not by an incident."""
_GROUPING = re.compile(r"^( *)(?:- )?group_(wait|interval): (\w+)$", re.MULTILINE)
_DEFAULT_GROUPING_S = {"wait": 30.0, "interval": 300.0}
_UNITS_S = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800, "y": 31_536_000}
_MARGIN_S = 2.0
_LONGEST_LINGER_S = 900.0
"""A longer limit suits a longer `group_interval`, and shows an episode that is over as open for longer."""


class Alertmanager:
    """Alertmanager gets one alert for each episode.

    It notifies only of what is firing when a group's timer runs out. So when an outage has squeezed an
    episode's start and end together, the end lingers here until that timer must have run out.
    """

    def __init__(self, target: Forward, pages_url: str) -> None:
        self._endpoint = Endpoint(target, "/api/v2")
        self._pages_url = pages_url
        self._resend_at = 0.0
        self._linger_s: float | None = None
        self._failed_at = math.inf  # The last outage began then.
        self._back_at: float | None = 0.0  # It ended then, unless it lasts.
        self.label = self._endpoint.host

    def deliver(self, backlog: Backlog) -> bool:
        """Send what is new, and repeat what is still open, as Alertmanager expects."""
        try:
            if self._linger_s is None:
                self._linger_s = self._ask_linger_s()
            if time.monotonic() >= self._resend_at:
                still_open = backlog.still_open()
                for start in range(0, len(still_open), _BATCH):
                    self._post(still_open[start : start + _BATCH])
                self._resend_at = time.monotonic() + RESEND_S
            if self._back_at is None:
                self._back_at = time.time()
            deliveries = _ends_apart(backlog.peek(_BATCH, self._may_end))
            if deliveries and self._post([each.episode for each in deliveries]):
                backlog.done(deliveries)
            else:
                for each in deliveries:  # This finds out which of them it refuses.
                    backlog.done([each], None if self._post([each.episode]) else "rejected")
        except StorageError:
            raise
        except OSError:
            if self._back_at is not None:
                is_apart = time.time() - self._back_at > _LONGEST_LINGER_S
                self._failed_at = time.time() if is_apart else min(self._failed_at, time.time())
            # It keeps alerts in memory, so it may come back with none, and with another config.
            self._back_at = self._linger_s = None
            self._resend_at = 0.0
            raise
        return bool(deliveries) or backlog.has_more

    def send(self, origin: Origin, alert: Alert) -> None:
        self._endpoint.request("POST", "/alerts", [self._postable(origin, alert, alert, time.time())])

    def probe(self) -> str:
        self._endpoint.request("GET", "/status")
        return "it answers"

    def _ask_linger_s(self) -> float:
        """Read the timers from its config. A proxy may let only alerts through, so the defaults stand in."""
        try:
            return linger_s(json.loads(self._endpoint.request("GET", "/status"))["config"]["original"])
        except (ConnectionError, TimeoutError, BusyError):
            raise
        except (OSError, ValueError, LookupError, TypeError):
            return linger_s("")

    def _may_end(self, episode: Told) -> bool:
        longest_s = self._linger_s or 0.0
        shown_at, lasted_s = episode.sent, episode.latest.time - episode.first.time
        if self._back_at and self._failed_at - longest_s < episode.sent < self._back_at + _LATE_S:
            shown_at, lasted_s = max(episode.sent, self._back_at), math.inf
        elif episode.sent - episode.began > _LATE_S or episode.first.feature == "start-lost":
            lasted_s = math.inf
        return not 0 <= time.time() - shown_at < min(lasted_s, longest_s)

    def _post(self, episodes: Sequence[Told]) -> bool:
        """Return False if Alertmanager refuses any of them for good."""
        body = [self._postable(each.known_as, each.first, each.latest, each.began) for each in episodes]
        try:
            self._endpoint.request("POST", "/alerts", body)
        except RejectedError as error:
            self._endpoint.log_rejection(error)
            return False
        return True

    def _postable(self, origin: Origin, first: Alert, alert: Alert, since: float) -> dict[str, Any]:
        page = link(self._pages_url, origin, alert)
        return postable(origin, first, alert, since, time.time()) | {"generatorURL": page}


def _ends_apart(deliveries: Sequence[Delivery]) -> list[Delivery]:
    """Leave each end for a later request than its start, so that a repeated request reopens nothing."""
    firing = {(each.origin, each.episode.first.id) for each in deliveries if each.episode.is_open}
    return [d for d in deliveries if d.episode.is_open or (d.origin, d.episode.first.id) not in firing]


def linger_s(config: str) -> float:
    """Return how long an alert must fire to be notified on any route of a config, as `/status` prints it."""
    timers, at_the_root = [], {}
    for indent, name, text in _GROUPING.findall(config):
        timers.append(sum(int(n) * _UNITS_S[unit] for n, unit in re.findall(r"(\d+)(ms|[smhdwy])", text)))
        if len(indent) == 2:
            at_the_root[name] = timers[-1]
    return min(max(*timers, *(_DEFAULT_GROUPING_S | at_the_root).values()) + _MARGIN_S, _LONGEST_LINGER_S)


def _date(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def postable(origin: Origin, first: Alert, alert: Alert, since: float, now: float) -> dict[str, Any]:
    """Return an alert as Alertmanager takes it. `since` is when its episode began.

    Labels are an alert's identity, so they come from the episode's first alert. Times are on the collector's
    clock, since a node's may be wrong.
    """
    labels = {"alertname": "edgewatch", **origin._asdict(), "episode": first.id}
    labels |= {"detector": first.detector, "series": first.series, "severity": first.severity}
    facts = {key: str(value) for key, value in alert.to_map().items() if key != "v" and value is not None}
    return {
        "labels": labels,
        "annotations": facts | {"summary": reason(alert), "related": ", ".join(alert.related)},
        "startsAt": _date(min(since, now)),
        "endsAt": _date(now + _VALID_S if alert.state == "firing" else now),
    }
