"""This module renders an alert as a line for a terminal, or as a line of JSON."""

import json
from datetime import datetime

from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.sentences import reason

_FIRST_DATE_S = 1e8  # A smaller time counts from the start of a recording.
_LAST_DATE_S = 2e11


def as_time(time: float) -> str:
    """Render a time as a local date, or as seconds from the start of a recording."""
    if _FIRST_DATE_S < time < _LAST_DATE_S:
        return datetime.fromtimestamp(time).astimezone().isoformat(" ", "seconds")
    return f"{time:.3f} s"


def as_line(alert: Alert, origin: str = "") -> str:
    """Render a line for a terminal, with no control codes whatever the alert holds."""
    label = "RESOLVED" if alert.state == "resolved" else f"FIRING {alert.severity}"
    parts = (
        as_time(alert.time),
        label.ljust(15),
        origin,
        reason(alert),
        f"[{alert.detector}, score {alert.score:.3g}, id {alert.id}]",
    )
    return printable("  ".join(filter(None, parts)))


def printable(text: str) -> str:
    """Spell control codes out, so that text from elsewhere cannot drive a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def as_json(alert: Alert, **more: str | int) -> str:
    return json.dumps(alert.to_map() | {"reason": reason(alert)} | more)
