"""This module says what watches each series, for `describe`, `status` and `replay`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from edgewatch.agent.engine import Engine, Rule

MOST_LISTED = 100
"""A status lists this many series. More shows more of a large node, and makes the answer longer."""


class Coverage(NamedTuple):
    """This is how one series is watched, by any rule. docs/reference/commands.md describes the fields."""

    series: str
    kind: str | None = None
    """It is None if the default set does not have the series."""
    period: float | None = None
    siblings: tuple[str, ...] = ()
    watched_by: tuple[str, ...] = ()
    learning: tuple[str, ...] = ()
    judged: bool = False
    rate_kind: str | None = None
    overruled: bool = False


def watches(rule: Rule, series: str) -> bool:
    """Return whether a rule takes a series. Only the default set heeds the kind `ignore`."""
    return rule.matches(series) and not (rule.is_auto and rule.traits_of(series).kind == "ignore")


def coverage(engine: Engine, names: Sequence[str]) -> list[Coverage]:
    """Join what the default set has made of these series with the user's own rules."""
    found = {name: Coverage(name) for name in names}
    for rule in (monitor.rule for monitor in engine.monitors if monitor.rule.is_auto):
        ignored = (name for name in names if rule.matches(name) and not watches(rule, name))
        found |= {name: Coverage(name, "ignore", overruled=True) for name in ignored}
    for each in engine.describe():
        if each.series in found:
            ready, waiting = each.watched_by, each.learning
            if not each.samples:
                ready, waiting = (), (*waiting, *ready)
            found[each.series] = Coverage(
                series=each.series,
                kind=each.kind,
                period=each.period_s,
                siblings=each.siblings,
                watched_by=_distinct(ready),
                learning=_distinct(waiting),
                judged=bool(ready),
                rate_kind=each.rate_kind,
                overruled=each.overruled,
            )
    for rule in (monitor.rule for monitor in engine.monitors if not monitor.rule.is_auto):
        for subject in rule.subjects(filter(rule.matches, names)).values():
            for name in filter(None, subject):
                watched_by = _distinct((*found[name].watched_by, rule.name))
                found[name] = found[name]._replace(watched_by=watched_by, judged=True)
    return list(found.values())


def summary(series: Sequence[Coverage]) -> dict[str, Any]:
    """Count the series, and list a bounded number of them. Those that are not judged yet come first.

    The kinds then take turns, so that a rare one is listed however many there are of another.
    """
    kinds = Counter[str | None]()
    turns = {}
    for each in series:
        turns[each.series] = not is_waiting(each), kinds[each.kind]
        kinds[each.kind] += 1
    listed = sorted(series, key=lambda each: turns[each.series])[:MOST_LISTED]
    return {
        "count": len(series),
        "kinds": {kind: count for kind, count in kinds.most_common() if kind},
        "not_judged": sum(map(is_waiting, series)),
        "unwatched": sum(each.kind is None and not each.judged for each in series),
        "listed": [each._asdict() | {"siblings": len(each.siblings)} for each in listed],
    }


def is_waiting(series: Coverage) -> bool:
    """Return whether the default set has the series, and nothing can judge it yet."""
    return series.kind not in (None, "ignore") and not series.judged


def _distinct(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))
