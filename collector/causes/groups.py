"""This module prepares a history for the population model: the groups of nodes, and the alerts that count."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from edgewatch.collector.causes.history import HOUR_S, Floats, History, Indices, Mask

FEWEST_NODES = 3
MAX_GROUPS = 1000
"""Only this many groups are weighed, the largest ones, which bounds the work."""
_BURST_S = HOUR_S
"""A node's alerts count once in this time. Longer would tame longer bursts, and hide a busy node's rise."""
_CROWD_S = 60.0
_FEWEST_IN_CROWD = 5


class Group(NamedTuple):
    """A group is the nodes that have one value of a tag, or those of a site, which has no tag's `name`."""

    name: str
    value: str

    @property
    def key(self) -> str:
        """This is NAME=VALUE, or the site alone."""
        return f"{self.name}={self.value}" if self.name else self.value


def groups_of(history: History) -> dict[Group, Indices]:
    """Return the members of each group that is neither too small nor the whole fleet. Tags come first."""
    members = defaultdict(list)
    for index, (origin, tags) in enumerate(zip(history.nodes, history.tags, strict=True)):
        for name, value in (*tags.items(), ("", origin.site)):
            members[name, value].append(index)
    fit = [pair for pair, nodes in members.items() if FEWEST_NODES <= len(nodes) < len(history.nodes)]
    largest = sorted(fit, key=lambda pair: -len(members[pair]))[:MAX_GROUPS]
    return {Group(*pair): np.array(members[pair]) for pair in sorted(largest, key=lambda p: (not p[0], p))}


def separate_alerts(history: History) -> tuple[Indices, Floats]:
    """Return the node and start of each episode that is news, ordered by node and then by time.

    One that repeats its node's last is not, nor is one in an outage of its site, which makes an incident.
    """
    rows = np.flatnonzero(~_is_in_crowd(history))
    rows = rows[np.argsort(history.node[rows], kind="stable")]
    node, start = history.node[rows], history.start[rows]
    begins_run = (np.diff(node, prepend=-1) != 0) | (np.diff(start, prepend=-np.inf) > _BURST_S)
    into_run = (start - start[begins_run][np.cumsum(begins_run) - 1]) // _BURST_S
    counts = begins_run | (np.diff(into_run, prepend=0) != 0)
    return node[counts], start[counts]


def _is_in_crowd(history: History) -> Mask:
    """Return the episodes that began with many others of their site, and far more than its rate explains."""
    _, site_of = np.unique([origin.site for origin in history.nodes], return_inverse=True)
    span_s = history.until - history.since + 2 * _CROWD_S  # Each site gets its own stretch of one axis.
    site = site_of[history.node]
    order = np.argsort(site, kind="stable")
    site, at = site[order], (site * span_s + history.start - history.since)[order]
    near = np.searchsorted(at, at + _CROWD_S) - np.searchsorted(at, at - _CROWD_S)
    usual = np.bincount(site)[site] * 2 * _CROWD_S / span_s
    is_in_crowd = np.zeros(len(history), dtype=bool)
    is_in_crowd[order] = near >= _FEWEST_IN_CROWD + 10 * usual
    return is_in_crowd
