"""This module makes a transaction of each episode: its setting, how it went, and what followed.

Each attribute carries the words that a rule about it needs.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from edgewatch.collector.causes.anomalous import NULL
from edgewatch.collector.causes.history import DAY_S, HOUR_S, Floats, History, Indices, Mask

SETTLED_S = 6 * HOUR_S
"""An episode is judged once it is this old. Until then, it may yet clear or be followed by something."""
_LENGTHS = {"a quarter of an hour": HOUR_S / 4, "an hour": HOUR_S, "6 hours": SETTLED_S}
_HORIZONS = {"an hour": HOUR_S, "6 hours": SETTLED_S}
_HOURS = ("00:00 and 06:00", "06:00 and 12:00", "12:00 and 18:00", "18:00 and 24:00")
_MOST_TAGS = 8
"""Only the tags that most nodes have are used. Each adds to the work, and to the evidence a rule needs."""


@dataclass(frozen=True, eq=False)
class Attribute:
    """This gives each transaction one of `values`, or `NULL`."""

    subject: str
    """Attributes with one subject say the same thing in different ways."""
    codes: Indices
    values: tuple[str, ...]
    as_condition: str = ""
    """This follows "an alert", with the value for `{}`. It is empty for what is not known in advance."""
    as_anomaly: str = ""
    """This follows "when it does not". It is empty if the attribute would make no anomaly."""
    units: tuple[Indices, ...] = ()
    """Transactions that share a code in one of these are a single piece of evidence for the anomaly."""
    tag: str | None = None

    @property
    def is_setting(self) -> bool:
        """Whether it says where or when, as a tag or the hour does. Those can be condition or anomaly."""
        return bool(self.as_condition and self.as_anomaly)

    def say(self, phrase: str, code: int) -> str:
        return phrase.replace("{}", self.values[code])


@dataclass(frozen=True, eq=False)
class Outcome:
    """This is a way that an episode may usually go."""

    subject: str
    holds: Mask
    is_known: Mask
    usually: str
    otherwise: str


class Transactions:
    """These are the nodes' own episodes that are old enough to judge."""

    def __init__(self, history: History) -> None:
        is_settled = history.start <= history.until - SETTLED_S
        is_judged = is_settled & ~history.is_silence & ~history.ended.equals("removed")
        self.episodes = episodes = history.take(is_judged)
        self.outcomes = _outcomes(episodes)
        hour = _hour(episodes.start)
        series, detector = episodes.series, episodes.detector
        is_real = np.where(episodes.verdict.equals("real"), 0, NULL)
        self.attributes = [
            Attribute("series", series.codes, series.names, "on {}"),
            Attribute("detector", detector.codes, detector.names, "from the detector {}"),
            *_silences(history, episodes),
            _next_alert(history, is_judged),
            Attribute("verdict", is_real, ("real",), as_anomaly="it is marked as {}", units=(hour,)),
            *_tags(episodes),
            Attribute(
                "hour",
                hour % 24 // 6,
                _HOURS,
                "that begins between {} UTC",
                "it began between {} UTC",
                units=(hour // 24,),
            ),
        ]


def _outcomes(episodes: History) -> list[Outcome]:
    """Return the outcomes, the plainest first."""
    every = np.ones(len(episodes), dtype=bool)
    cleared = episodes.ended.equals("recovered")
    ways = {"clears by itself": cleared}
    ways |= {
        f"clears by itself within {name}": cleared & (episodes.length_s <= s) for name, s in _LENGTHS.items()
    }
    ways["settles at a new normal"] = episodes.ended.equals("new-normal")
    return [
        *(
            Outcome("ending", holds, every, f"usually {way}", "When it does not")
            for way, holds in ways.items()
        ),
        Outcome(
            "verdict",
            episodes.verdict.equals("spurious"),
            ~episodes.verdict.equals(""),
            "is usually a false alarm, by its verdicts",
            "When it is real",
        ),
    ]


def _silences(history: History, episodes: History) -> list[Attribute]:
    """Return whether the node fell silent soon after each start.

    The horizon does not depend on the episode's length, or long episodes would see more silences by chance.
    """
    silences = history.take(history.is_silence)
    stretch_s = history.until - history.since + DAY_S  # Each node gets its own stretch of one axis.
    silent_at = np.r_[np.sort(silences.node * stretch_s + (silences.start - history.since)), np.inf]
    began_at = episodes.node * stretch_s + (episodes.start - history.since)
    wait_s = silent_at[np.searchsorted(silent_at, began_at)] - began_at
    units = (_hour(episodes.start + np.minimum(wait_s, DAY_S)),)
    phrase = "the node falls silent within {}"
    return [
        Attribute("silence", np.where(wait_s <= horizon_s, 0, NULL), (name,), as_anomaly=phrase, units=units)
        for name, horizon_s in _HORIZONS.items()
    ]


def _next_alert(history: History, is_judged: Mask) -> Attribute:
    """Return the next other series on which each episode's node alerted, if that was within an hour."""
    rows = np.flatnonzero(~history.is_silence)
    rows = rows[np.argsort(history.node[rows], kind="stable")]
    node, series, start = history.node[rows], history.series.codes[rows], history.start[rows]
    changes = np.flatnonzero((np.diff(node) != 0) | (np.diff(series) != 0)) + 1
    after = np.r_[changes, len(rows) - 1][np.searchsorted(changes, np.arange(len(rows)), "right")]
    follows = (node[after] == node) & (series[after] != series) & (start[after] - start <= HOUR_S)
    codes = np.full(len(history), NULL)
    codes[rows[follows]] = series[after[follows]]
    times = history.start.copy()
    times[rows] = start[after]
    return Attribute(
        "next alert",
        codes[is_judged],
        history.series.names,
        as_anomaly="the node alerts on {} within an hour",
        units=(_hour(times[is_judged]),),
    )


def _tags(episodes: History) -> list[Attribute]:
    attributes = []
    for key, _ in Counter(key for tags in episodes.tags for key in tags).most_common(_MOST_TAGS):
        values = sorted({tags[key] for tags in episodes.tags if key in tags})
        code = {value: index for index, value in enumerate(values)}
        of_node = np.array([code[tags[key]] if key in tags else NULL for tags in episodes.tags])
        attributes.append(
            Attribute(
                f"tag {key}",
                of_node[episodes.node],
                tuple(values),
                f"on a node with {key} {{}}",
                f"the node has {key} {{}}",
                units=(episodes.node, _hour(episodes.start)),
                tag=key,
            )
        )
    return attributes


def _hour(times: Floats) -> Indices:
    return (times // HOUR_S).astype(np.intp)
