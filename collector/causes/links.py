"""This module links two nodes when they alert together more often than chance."""

import math
from collections import defaultdict

import numpy as np

from edgewatch.collector.causes.history import Indices
from edgewatch.collector.causes.onsets import (
    FEWEST_OCCASIONS,
    PLAUSIBLE,
    TOGETHER_S,
    Onsets,
    chance_in_crowd,
    count_near,
    evidence,
)

_MOST_LINKS = 32
"""A node proposes only its strongest links. That bounds the graph, and a larger core grows from them."""
_NO_CROWD = 4
"""This many other nodes do not count as a crowd, because in a small fleet they may be the core itself."""


def among(onsets: Onsets, nodes: Indices) -> Indices:
    """Return the pairs, lower index first, in which one of `nodes` is joined more often than chance."""
    size = onsets.fleet_size
    others = count_near(onsets.time, onsets.time, TOGETHER_S) - 1
    crowd = np.maximum(others - _NO_CROWD, 0)
    chance = np.maximum(
        onsets.habit, chance_in_crowd(onsets.counts[onsets.node], crowd, size, len(onsets.node))
    )
    least = max(PLAUSIBLE, math.log(size / 10))
    strengths: dict[tuple[int, int], float] = {}
    for node in nodes[onsets.counts[nodes] >= FEWEST_OCCASIONS].tolist():
        times = onsets.occasions(np.array([node]))
        rows, _ = onsets.around(times)
        is_frequent = np.bincount(onsets.node[rows], minlength=size) >= FEWEST_OCCASIONS
        is_frequent[node] = False
        rows = rows[is_frequent[onsets.node[rows]]]
        partners = np.flatnonzero(is_frequent)
        found = evidence(
            np.searchsorted(partners, onsets.node[rows]), chance[rows], len(times), len(partners)
        )
        best = np.argsort(-found)[: min(_MOST_LINKS, np.count_nonzero(found >= least))]
        for partner, strength in zip(partners[best].tolist(), found[best].tolist(), strict=True):
            pair = min(node, partner), max(node, partner)
            strengths[pair] = max(strength, strengths.get(pair, 0))
    return _without_strays(strengths, alone=math.log(math.comb(size, 2)))


def one_side(candidate: Indices, links: Indices) -> Indices:
    """Return the candidate's least linked node with its neighbours, as a candidate may be several cores."""
    inner = links[np.isin(links, candidate).all(axis=1)]
    nodes, degrees = np.unique(inner, return_counts=True)
    return np.unique(inner[(inner == nodes[degrees.argmin()]).any(axis=1)])


def without(links: Indices, nodes: Indices) -> Indices:
    """Return the links that do not have both ends in `nodes`."""
    return np.compress(~np.isin(links, nodes).all(axis=1), links, axis=0)


def joined(links: Indices, more: Indices) -> Indices:
    """Return the links of both, each once."""
    both = np.r_[links, more]
    _, first = np.unique(both[:, 0] * (both.max(initial=0) + 1) + both[:, 1], return_index=True)
    return np.take(both, first, axis=0)


def _without_strays(strengths: dict[tuple[int, int], float], alone: float) -> Indices:
    """Return the links that are in a triangle, or strong enough to stand alone. Chance makes the rest."""
    neighbours = defaultdict(set)
    for i, j in strengths:
        neighbours[i].add(j)
        neighbours[j].add(i)
    kept = [
        (i, j) for (i, j), s in strengths.items() if s >= alone or not neighbours[i].isdisjoint(neighbours[j])
    ]
    return np.array(kept, dtype=np.intp).reshape(-1, 2)
