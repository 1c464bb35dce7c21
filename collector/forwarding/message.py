"""This module words alerts for people: one alert as a message, or many as a digest.

Text from a device must not become markup or a mention. Each chat service has a dialect of its own, some
have no way to escape, and a webhook's service is unknown. So the characters that any of them acts on are
replaced with look-alikes, and such text never begins a line.
"""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple
from urllib.parse import quote

from edgewatch.collector.forwarding.sequencing import is_made_up
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.sentences import COMMON_CAUSE, reason
from edgewatch.transports.messages.topics import WHOLE_SITE, Origin

Level = Literal["Critical", "Warning", "Resolved"]

_TEST_EPOCH = "test"
"""A test alert has this epoch, which no node draws."""
_LEVELS: tuple[Level, ...] = ("Critical", "Warning", "Resolved")
_LOOK_ALIKES = {
    "<": "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}",
    ">": "\N{SINGLE RIGHT-POINTING ANGLE QUOTATION MARK}",
    "@": "\N{FULLWIDTH COMMERCIAL AT}",
    "&": "\N{FULLWIDTH AMPERSAND}",
    "#": "\N{FULLWIDTH NUMBER SIGN}",
    "*": "\N{ASTERISK OPERATOR}",
    "`": "\N{MODIFIER LETTER GRAVE ACCENT}",
    "~": "\N{TILDE OPERATOR}",
    "|": "\N{BROKEN BAR}",
    "\\": "\N{SET MINUS}",
    "[": "(",
    "]": ")",
    "{": "(",
    "}": ")",
    "_": "\N{MODIFIER LETTER LOW MACRON}",
    ":": "\N{MODIFIER LETTER COLON}",
    "/": "\N{DIVISION SLASH}",
    ".": "\N{ONE DOT LEADER}",
}
_ACTIVE = re.compile(
    r"""[<>@&#*`~|\\\[\]{}]
    | (?<![a-z0-9])_ | _(?![a-z0-9])  # Emphasis. An underscore inside a word is left.
    | :(?=\S)                         # A URL's scheme, or an emoji's name.
    | (?<!\w)/                        # A bot's command.
    | (?<=www)\.                      # A link with no scheme.
    """,
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_SERIES_CHARS = 60
_SENTENCE_CHARS = 400
_DIGEST_SENTENCE_CHARS = 140
_DIGEST_CHARS = 750
"""With these limits and a link, a message fits the 1,000 characters that Apprise allows for Teams."""


class Message(NamedTuple):
    level: Level
    title: str
    body: str
    """Its last line is a link."""


def inert(text: str, limit: int) -> str:
    """Return the text as one line of at most `limit` characters, in which no service finds markup."""
    line = "".join(char if char.isprintable() else " " for char in text[: limit + 1])
    if len(line) > limit:
        line = f"{line[: limit - 1]}\N{HORIZONTAL ELLIPSIS}"
    return _ACTIVE.sub(lambda match: _LOOK_ALIKES[match[0]], line)


def trial_alert(now: float) -> tuple[Origin, Alert]:
    """Return an alert that tests a receiver. It is never stored."""
    number = int(now * 1000)  # A receiver may drop an id that it has seen.
    return Origin("edgewatch", "test"), Alert(
        id=f"{_TEST_EPOCH}-{number}",
        time=now,
        state="firing",
        episode=number,
        detector="test",
        series="test",
        value=None,
        score=1,
        severity="warning",
    )


def link(pages_url: str, origin: Origin, alert: Alert) -> str:
    """Return the address of the alert's page. A test has none, and gets the home page."""
    if alert.epoch == _TEST_EPOCH:
        return f"{pages_url}/"
    stored = alert.first_id if is_made_up(alert) else alert.id
    return f"{pages_url}/alerts/{quote(f'{origin.site}/{origin.node}/{stored}')}"


def single(pages_url: str, origin: Origin, alert: Alert) -> Message:
    if alert.epoch == _TEST_EPOCH:
        return Message("Resolved", "A test from edgewatch", f"Alerts will arrive here.\n{pages_url}/")
    level = _level(alert)
    title = f"{level}: {_place(origin)}"
    if alert.series not in (*origin, str(origin)):
        title = f"{level}: {inert(alert.series, _SERIES_CHARS)} on {_place(origin)}"
    sentence = inert(reason(alert), _SENTENCE_CHARS)
    if (origin.node, alert.detector) == (WHOLE_SITE, COMMON_CAUSE):
        sentence += f"\n{pages_url}/causes"
    return Message(level, title, f"{_place(origin)}: {sentence}\n{link(pages_url, origin, alert)}")


def digest(pages_url: str, alerts: Sequence[tuple[Origin, Alert]]) -> Message:
    """Sum alerts up, with the latest of each episode. Those still open come first, the gravest on top."""
    latest: dict[tuple[Origin, str], tuple[Origin, Alert]] = {}
    for origin, alert in alerts:
        latest[origin, alert.first_id] = origin, alert
    episodes = sorted(latest.values(), key=lambda each: _LEVELS.index(_level(each[1])))
    levels = [_level(alert) for _, alert in episodes]
    origins = {origin for origin, _ in episodes}
    where = _place(episodes[0][0]) if len(origins) == 1 else f"{len(origins)} nodes"
    counts = ", ".join(f"{levels.count(level)} {level.lower()}" for level in _LEVELS if level in levels)
    lines: list[str] = []
    for origin, alert in episodes:
        line = f"{_level(alert)}, {_place(origin)}: {inert(reason(alert), _DIGEST_SENTENCE_CHARS)}"
        if sum(map(len, lines)) + len(line) > _DIGEST_CHARS:
            lines.append(f"And {len(episodes) - len(lines)} more.")
            break
        lines.append(line)
    body = "\n".join([*lines, f"{pages_url}/alerts"])
    return Message(levels[0], f"{len(alerts)} alerts on {where}: {counts}", body)


def _level(alert: Alert) -> Level:
    if alert.state == "resolved":
        return "Resolved"
    return "Critical" if alert.severity == "critical" else "Warning"


def _place(origin: Origin) -> str:
    return inert(origin.site if origin.node == WHOLE_SITE else str(origin), _SENTENCE_CHARS)
