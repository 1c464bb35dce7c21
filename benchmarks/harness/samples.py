"""Holds a ready-made alert, and a config that raises one at once."""

from edgewatch.collector.storage import vitals
from edgewatch.transports.messages.alert import Alert

ALERT_AT_ONCE = """
[[detector]]
type = "auto"
[[detector]]
type = "limit"
series = "host.memory.percent"
above = 0
"""
"""This config has the default set, and a limit that the host's first sample passes."""


def an_alert(sequence=1, **changes):
    fields = {"time": 1.7e9, "state": "firing", "episode": sequence, "detector": "limit", "series": "a.b"}
    fields |= {"id": f"0a1b2c-{sequence}", "value": 9.0, "score": 1.8, "severity": "warning"}
    return Alert(**fields | changes)


def add_vitals(store, origin, message, received):
    with store.transaction(durable=False) as database:
        vitals.add(database, [(origin, message, received)])
