"""This module decides what a receiver gets next of one episode. It does no I/O, and reads no clock.

Alerts arrive in any order, and some never do. A receiver gets a start, then any updates, then one end:

| The receiver has | What has arrived | What happens |
|---|---|---|
| nothing | the start | it is sent |
| nothing | only later alerts | they wait for the start; then a stand-in takes its place |
| the start | an alert with missing ids before it | it waits briefly, as those may be updates |
| the start | an alert older than the last one sent | it is dropped |
| the start | no end, though the episode is over | the collector ends it |
| the end | anything | it is dropped |
"""

from dataclasses import replace
from typing import Literal

from edgewatch.transports.messages.alert import Alert

_START_WAITS_S = {"firing": 30.0, "resolved": 120.0}
"""An alert waits this long for its episode's start. Longer needs fewer stand-ins, and delays a real alarm.

An end is not urgent, and waits for longer than it takes to recognise a renamed node.
"""
GAP_WAIT_S = 5.0
"""An alert waits this long for missing ids before it. Longer drops fewer updates, and delays more ends."""
_MADE_UP = 10**17
"""An end that the collector makes up has this added to its episode's number. No journal counts so far."""


def order(alert: Alert) -> tuple[bool, bool, int]:
    """Return the key that sorts the alerts of an episode, which may go on in a later epoch."""
    return alert.state == "resolved", alert.began_in is not None, alert.sequence


def follows(alert: Alert, latest: Alert) -> bool:
    """Return whether an alert is news to a receiver that has had `latest` of its episode."""
    if latest.state == "resolved" or alert.id == alert.first_id:
        return False
    is_of_a_third_epoch = alert.began_in is not None and alert.epoch != latest.epoch
    return is_of_a_third_epoch or order(alert) > order(latest)


def start_wait_s(alert: Alert) -> float:
    return _START_WAITS_S[alert.state]


def stand_in_start(later: Alert) -> Alert:
    """Return a start for the episode of an alert, in place of one that has not come."""
    start = replace(later, id=later.first_id, began_in=None)
    if later.state == "firing":
        return start
    return replace(start, state="firing", severity="warning", feature="start-lost", value=None, ended=None)


def made_up_end(first: Alert, now: float, why: Literal["lost", "retired"]) -> Alert:
    """Return an end for the episode of its first alert. It has the same id however often it is made."""
    return replace(first.resolved(now), id=f"{first.epoch}-{_MADE_UP + first.episode % _MADE_UP}", ended=why)


def is_made_up(alert: Alert) -> bool:
    return alert.sequence == _MADE_UP + alert.episode
