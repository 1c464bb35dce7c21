"""This table lists the methods of the default set, and says which series each of them suits.

The weights and the other constants were chosen on the tuning recordings in docs/methods/results.md.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

_DISK_USE = re.compile(r"(?!.*(busy|util))(.*[^a-z])?disk.*(percent|pct)[^a-z]*(used)?", re.IGNORECASE)
_PRESENCE = re.compile(r"(.*[^a-z])?(pir|motion|occupancy|presence|door)([^a-z].*)?", re.IGNORECASE)


class Method(NamedTuple):
    """This says how the default set uses one type of detector."""

    name: str
    weights: Mapping[str, float]
    """Its scores are multiplied by this, by the series' kind. It does not judge a kind that is not listed."""
    override_score: float
    """From this score on it alerts, whatever the budget."""
    conditions: tuple[str, ...] = ()
    """If it scores a state that lasts until the signal recovers, and not a change, these are its features."""
    calm_s: float = 600.0
    """How long an incident must be quiet before it ends. Less tells two faults apart, and repeats one."""
    crowd_power: float = 0.0
    """Many series set many records by chance, so its scores are divided by their number to this power."""
    always_learns: bool = False
    """Whether it also learns the series that it does not judge, so that a change of kind finds it ready."""
    wary: bool = False
    """Whether a young node's alerts raise its threshold, as it takes the first daily round for faults."""
    learns_jobs: bool = False
    """Whether it needs the default set to excuse a change that recurs daily or weekly."""
    most_series: int = 1_000_000
    """It takes no more of a node's series than this, which bounds its memory."""
    settings: Mapping[str, Any] = {}

    @property
    def calm_samples(self) -> int:
        """A change must also be quiet for this many samples. A shape stays in view as long as it lasted."""
        return 1 if self.conditions else 10 if self.calm_s else 100


def _for(*kinds: str, **discounted: float) -> dict[str, float]:
    return dict.fromkeys(kinds, 1.0) | discounted


_PLAIN = ("unknown", "level", "bursty")

METHODS = {
    method.name: method
    for method in (
        Method(
            "novelty",
            _for(*_PLAIN, "events", wave=0.2),
            override_score=40,
            crowd_power=0.6,
            always_learns=True,
            wary=True,
            settings={"summer_time": True},
        ),
        Method(
            "forecast",
            _for("level", "angle"),
            override_score=3,
            crowd_power=0.36,
            learns_jobs=True,
            settings={"threshold": 3.0},
            always_learns=True,
            wary=True,
        ),
        Method("joint", _for(*_PLAIN, "events"), override_score=3),
        Method("shapes", _for("wave"), override_score=2, calm_s=0, most_series=16),
        Method("restart", _for("clock"), override_score=1),
        Method("stuck", _for(*_PLAIN, "wave", "angle"), 1, ("stuck",)),
        Method("filling", _for(*_PLAIN, "counter", "clock"), 1, ("filling",)),
        Method("duty", _for("duty", "cycle"), 1.25, ("stopped", "running-on", "short-cycles", "run-level")),
        Method("cycle", _for("cycle"), 1.1, ("stroke",), calm_s=0, most_series=64),
        Method("schedule", _for("events"), 1.25, ("idle", "untimely", "restless"), most_series=256),
        Method("siblings", _for(*_PLAIN), 1.25, ("apart", "out")),
    )
}

FEWEST_JOINT_SERIES = 10
"""A sum over fewer series finds little that `forecast` does not, and alarms on every burst of work."""


def is_disk_use(series: str) -> bool:
    return bool(_DISK_USE.fullmatch(series))


def is_presence(series: str) -> bool:
    """A PIR's count looks just like a kettle's power, so here the name decides between two kinds."""
    return bool(_PRESENCE.fullmatch(series))
