"""A rise is one cause at work on a group of nodes: they alert more than they did, and the others do not.

This module weighs every group and onset in the population model, and says which is the most probable.
Then it sets that group aside, and looks for another. docs/methods/common-causes.md has the limits.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edgewatch.collector.causes.finding import Finding, Selection, TooLittleHistoryError
from edgewatch.collector.causes.groups import FEWEST_NODES, Group, groups_of, separate_alerts
from edgewatch.collector.causes.history import DAY_S, HOUR_S, Floats, History, Indices, Mask
from edgewatch.collector.causes.population import MOST_HABIT, STEP, Population
from edgewatch.collector.nodes.node import Node
from edgewatch.transports.messages.sentences import group_rise
from edgewatch.transports.messages.topics import Origin

PRIOR = 0.1
"""This is the chance of a cause, before any evidence. A higher one names groups sooner, and errs more."""
ALERT_FROM = 0.9
SHOWN_FROM = 0.5
KEPT_FROM = 0.1
"""A rise raises an alert, is shown on the page, and keeps its alert open from these probabilities."""
MAX_RISES = 5
_AGES_H = (1.5, 3, 5, 8, 12, 17, 24, 36, 60, 96)
"""The onset is one of these many hours ago. An older rise is slowly becoming its nodes' usual rate."""
_BASELINE_S = DAY_S
_WATCH_S = 6 * HOUR_S
"""Nodes' baselines begin at multiples of this. Shorter keeps a few more alerts, and makes more classes."""
_LEAST_RISE = 1.3
"""A group must pass its own usual rate by this factor, or a lull among the others would look like a cause."""
_HABIT_ALERTS = 5
"""A group is taken to keep the fleet's hours, with the weight of this many alerts."""
_OVER_ODDS = 100


@dataclass(frozen=True, kw_only=True)
class Rise:
    group: Group
    size: int
    probability: float
    """This is the chance that a cause is at work on this group, or on one of `alike`."""
    alike: frozenset[str]
    """These are the keys of the groups that share most of its evidence, and its own."""
    since: float
    alerts: int
    expected: float
    nodes: tuple[Origin, ...]
    """These nodes are the evidence, the strongest first."""
    is_over: bool
    """This is true if the last day shows that the group is back at its usual rate."""

    def finding(self) -> Finding:
        name, value = self.group
        rise = group_rise(self.group.key, self.since, self.alerts, self.expected)
        percent = "over 99" if self.probability > 0.99 else f"{100 * self.probability:.0f}"
        return Finding(
            kind="group",
            sentence=f"{rise}. The evidence is {len(self.nodes):,} of its {self.size:,} nodes, and a common "
            f"cause is {percent}% probable.{' The last day was as usual again.' * self.is_over}",
            counts={
                "probability": round(self.probability, 4),
                "group_nodes": self.size,
                "evidence_nodes": len(self.nodes),
                "episodes": self.alerts,
                "expected": round(self.expected, 2),
            },
            nodes=self.nodes,
            alerts=Selection(
                since=self.since, tags={name: value} if name else {}, site=None if name else value
            ),
        )


def find(history: History, known: Mapping[Origin, Node] | None = None) -> list[Rise]:
    """Return the rises, the most probable first, or raise TooLittleHistoryError.

    The `known` nodes say when they joined the fleet, and when their tags changed.
    """
    onsets = [history.until - hours * HOUR_S for hours in _AGES_H]
    if not (onsets := [onset for onset in onsets if onset - history.since >= _BASELINE_S]):
        raise TooLittleHistoryError("Finding a rise in a group takes more than a day of alerts.")
    if not (groups := groups_of(history)):
        raise TooLittleHistoryError(
            f"Finding a rise in a group takes a tag that {FEWEST_NODES} or more nodes share, but not all. "
            'Give nodes tags under [agent], like tags = { firmware = "1.4" }.'
        )
    fleet = _Fleet(history, groups, known or {})
    rises: list[Rise] = []
    while len(rises) < MAX_RISES:
        windows = [_Window(fleet, onset) for onset in onsets]
        joint = posterior(np.array([window.log_factors for window in windows]))
        best = int(joint.sum(axis=0).round(9).argmax())
        window = windows[joint[:, best].argmax()]
        is_alike = window.alike(best)
        if (probability := float(joint[:, is_alike].sum())) < KEPT_FROM:
            break
        rises.append(window.rise(best, is_alike, min(probability, 1.0)))
        fleet.set_aside(best)
    return rises


def posterior(log_factors: Floats) -> Floats:
    """Return the probability of each onset and group, from their Bayes factors. The rest is for no cause."""
    log_odds = log_factors + math.log(PRIOR / (1 - PRIOR) / log_factors.size)
    probabilities: Floats = np.exp(log_odds - np.logaddexp.reduce(log_odds.ravel(), initial=0))
    return probabilities


class _Fleet:
    """This has the alerts that count, as `node` and `start`, and each `member` with its `group`."""

    def __init__(self, history: History, groups: dict[Group, Indices], known: Mapping[Origin, Node]) -> None:
        self.history = history
        self.groups = list(groups)
        self.member = np.concatenate(list(groups.values()))
        self.group = np.repeat(np.arange(len(groups)), [len(members) for members in groups.values()])
        node, start = separate_alerts(history)
        # A baseline begins once the node is known to exist: when it joined, or else after its first alert.
        joined = [(origin in known and known[origin].joined) or history.until for origin in history.nodes]
        first = np.maximum(joined, history.since)
        np.minimum.at(first, node, start)
        self.watched_from = (first // _WATCH_S + 1) * _WATCH_S
        counts = start >= self.watched_from[node]
        self.node, self.start = node[counts], start[counts]
        self.last_under_old_tag = self._last_under_old_tag({o: n.retagged for o, n in known.items()})

    def set_aside(self, group: int) -> None:
        self.watched_from[self.member[self.group == group]] = math.inf

    def habits(self, onset: float) -> Indices:
        """Return by how many steps each group usually outruns the others, at the hours since the onset."""
        days, rest_s = divmod(self.history.until - onset, DAY_S)
        is_before = self.start < onset
        node, ago_s = self.node[is_before], self.history.until - self.start[is_before]
        weights = (days + (ago_s % DAY_S < rest_s)) / (days + 1)
        of_nodes = [np.bincount(node, each, len(self.history.nodes)) for each in (weights, None)]
        then, always = (np.bincount(self.group, each[self.member]) for each in of_nodes)
        like_others = always * (weights.sum() - then + 1) / (len(node) - always + 1)
        ratio = (then + _HABIT_ALERTS) / (like_others + _HABIT_ALERTS)
        steps: Indices = np.clip(np.rint(np.log(ratio) / math.log(STEP)), 0, MOST_HABIT).astype(np.intp)
        return steps

    def _last_under_old_tag(self, retagged: Mapping[Origin, Mapping[str, float]]) -> Floats:
        """Return when each member last alerted before it joined its group. Those are not the group's."""
        last = np.full(len(self.member), -math.inf)
        has_changed = np.array([bool(retagged.get(origin)) for origin in self.history.nodes])
        for pair in np.flatnonzero(has_changed[self.member]):
            node, name = self.member[pair], self.groups[self.group[pair]].name
            if changed := retagged[self.history.nodes[node]].get(name):
                starts = self.start[slice(*np.searchsorted(self.node, [node, node + 1]))]
                last[pair] = starts[starts < changed].max(initial=-math.inf)
        return last


class _Window:
    """This is the evidence for one onset. A node with no baseline before it gives none."""

    def __init__(self, fleet: _Fleet, onset: float) -> None:
        self._fleet = fleet
        self._onset = onset
        is_watched = fleet.watched_from <= onset - _WATCH_S
        is_after = fleet.start >= onset
        before = np.bincount(fleet.node[~is_after], minlength=len(is_watched)) * is_watched
        self._after = np.bincount(fleet.node[is_after], minlength=len(is_watched)) * is_watched
        exposure = (fleet.history.until - onset) / np.where(is_watched, onset - fleet.watched_from, DAY_S)
        self._usual = before * exposure
        counts = is_watched[fleet.member] & (fleet.last_under_old_tag < onset)
        self._group, self._member = fleet.group[counts], fleet.member[counts]
        self._habits = fleet.habits(onset)
        self._population = Population(before, self._after, exposure)
        has_risen = self._totals(self._after) >= _LEAST_RISE * self._totals(self._usual)
        is_shared = self._totals(self._after > 0) >= FEWEST_NODES
        factors = self._population.log_factors(self._group, self._member, self._habits)
        self.log_factors = np.where(has_risen & is_shared, factors, -math.inf)

    def alike(self, group: int) -> Mask:
        """Return the groups that share half of the alerts of the lesser, and a quarter of the greater's."""
        is_member = np.isin(np.arange(len(self._after)), self._member[self._group == group])
        alerts, shared = self._totals(self._after), self._totals(self._after * is_member)
        lesser, greater = np.minimum(alerts, alerts[group]), np.maximum(alerts, alerts[group])
        is_alike: Mask = (shared > 0) & (2 * shared >= lesser) & (4 * shared >= greater)
        return is_alike

    def rise(self, group: int, is_alike: Mask, probability: float) -> Rise:
        fleet, until = self._fleet, self._fleet.history.until
        members = self._member[self._group == group]
        pace, evidence = self._population.explain(members, int(self._habits[group]))
        usual_per_s = max(float(self._usual[members].sum()) * pace, 0.1) / (until - self._onset)
        starts = np.sort(fleet.start[np.isin(fleet.node, members)])
        since = _likeliest_start(starts, self._onset - (until - self._onset) / 2, until, usual_per_s)
        alerts, expected = int((starts >= since).sum()), usual_per_s * (until - since)
        order = np.argsort(-evidence, kind="stable")
        has_alerted = np.isin(members[order], fleet.node[fleet.start >= since])
        speakers = members[order][
            has_alerted & ((evidence[order] > 0) | (np.arange(len(order)) < FEWEST_NODES))
        ]
        factor = max(alerts / expected, 2)
        calm = (factor - 1) * usual_per_s * DAY_S - (starts >= until - DAY_S).sum() * math.log(factor)
        return Rise(
            group=fleet.groups[group],
            size=int((fleet.group == group).sum()),
            probability=probability,
            alike=frozenset(fleet.groups[each].key for each in np.flatnonzero(is_alike)),
            since=since,
            alerts=alerts,
            expected=expected,
            nodes=tuple(
                fleet.history.nodes[node] for node in (speakers if len(speakers) else members[order])
            ),
            is_over=bool(since < until - DAY_S and calm >= math.log(_OVER_ODDS)),
        )

    def _totals(self, of_nodes: Indices | Floats | Mask) -> Floats:
        return np.bincount(self._group, of_nodes[self._member], len(self._fleet.groups)).astype(float)


def _likeliest_start(starts: Floats, earliest: float, until: float, usual_per_s: float) -> float:
    """Return the whole minute at which a Poisson rate most likely stepped up. `starts` are in order."""
    candidates = (starts[starts >= earliest][: 1 - FEWEST_NODES] - 1) // 60 * 60
    alerts = len(starts) - np.searchsorted(starts, candidates)
    expected = usual_per_s * (until - candidates)
    factor = np.maximum(alerts / expected, 1)
    return float(candidates[(alerts * np.log(factor) - (factor - 1) * expected).argmax()])
