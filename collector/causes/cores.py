"""A core is a set of nodes that keep failing together, as behind one switch. It needs no tags.

Two nodes are linked if they alert together more often than chance. The densest part of that graph is a
candidate. A link is weak evidence, so the candidate is then checked against the occasions on which its nodes
failed: who really joins them, and could chance have picked such a set from the fleet? Then its links are
removed, and the search goes on. docs/methods/common-causes.md has the limits.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from edgewatch.collector.causes import dense, wording
from edgewatch.collector.causes.finding import Finding, Selection, TooLittleHistoryError
from edgewatch.collector.causes.history import Floats, History, Indices, Mask
from edgewatch.collector.causes.onsets import TOGETHER_S, Onsets, count_near, evidence

MAX_CORES = 20
_MOST_CANDIDATES = 60
_MOST_LINKS = 32
"""A node proposes only its strongest links. That bounds the graph, and a larger core grows from them."""
_FEWEST_OCCASIONS = 3
_LEAST_ODDS = 1000
"""A core's likelihood ratio must pass the number of sets of its size by this much, which matters in a small
fleet. More would need more occasions there. It was chosen on seeds that the benchmark does not report.
"""
_PLAUSIBLE = math.log(20)
"""This much evidence makes a node worth a closer look."""
_LEAST_ATTENDANCE = 0.4
"""A member joins this share of the occasions. Less would merge cores that have some nodes in common."""
_BUSY = 0.4
"""An occasion on which this share of the other nodes alerted too is the fleet's, and not the core's."""
_QUIET = 0.05
_UNLIKELY = math.log(1e-4)
"""Between a quiet share and a busy one, an occasion counts only if so many members are this unlikely."""
_FEW = 8
"""One node can sway the occasions of a set this small. It is also as many as it takes to prove a core."""


@dataclass(frozen=True)
class _Attendance:
    """This says how each node of the fleet attended some occasions."""

    times: Floats
    joined: Indices
    evidence: Floats

    def regulars(self, least_evidence: float) -> Indices:
        fewest = max(_FEWEST_OCCASIONS, _LEAST_ATTENDANCE * len(self.times))
        return np.flatnonzero((self.joined >= fewest) & (self.evidence >= least_evidence))


def find(history: History) -> list[Finding]:
    """Return the cores, the densest first, or raise TooLittleHistoryError."""
    if history.days < 1 or len(history.nodes) < 3:
        raise TooLittleHistoryError("Finding nodes that fail together takes 3 nodes and a day of alerts.")
    onsets = Onsets(history)
    links = _links(onsets, np.arange(onsets.fleet_size))
    cores: list[Indices] = []
    findings: list[Finding] = []
    for _ in range(_MOST_CANDIDATES):
        if not len(links) or len(findings) == MAX_CORES:
            break
        seed = _one_side(dense.densest(links), links)
        links = links[~np.isin(links, seed).all(axis=1)]
        members = _members(onsets, seed)
        if len(members) == onsets.fleet_size or not _is_beyond_chance(onsets, members):
            continue
        attendance = _attendance(onsets, members, members)
        if not any(_is_remnant(members, attendance, core) for core in cores):
            cores.append(members)
            findings.append(_finding(history, members, attendance))
        # The paper removes a core's links. Removing its occasions keeps those that have a second cause.
        rows, _ = onsets.around(attendance.times)
        onsets.habit[rows[np.isin(onsets.node[rows], members)]] = 1
        links = np.unique(np.r_[links[~np.isin(links, members).all(axis=1)], _links(onsets, members)], axis=0)
    return findings


def _links(onsets: Onsets, nodes: Indices) -> Indices:
    """Return the pairs, lower index first, in which one of `nodes` is joined more often than chance."""
    size = onsets.fleet_size
    others = count_near(onsets.time, onsets.time, TOGETHER_S) - 1
    # In a small fleet the core is itself much of the crowd, so the first few nodes do not count.
    crowd = np.maximum(others - _FEW / 2, 0)
    chance = np.maximum(onsets.habit, _by_crowd(onsets.counts[onsets.node], crowd, size, len(onsets.node)))
    least = max(_PLAUSIBLE, math.log(size / 10))
    strengths: dict[tuple[int, int], float] = {}
    for node in nodes[onsets.counts[nodes] >= _FEWEST_OCCASIONS].tolist():
        times = onsets.occasions(np.array([node]))
        rows, _ = onsets.around(times)
        is_frequent = np.bincount(onsets.node[rows], minlength=size) >= _FEWEST_OCCASIONS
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


def _by_crowd(own: Indices, crowd: Floats | Indices, nodes: int, total: int) -> Floats:
    """Return the chance that a node with `own` onsets joins a crowd out of `nodes` that have `total` onsets.

    An outage takes all nodes alike. A busy hour takes each in proportion to its rate.
    """
    chance: Floats = np.maximum(crowd / nodes, -np.expm1(-crowd * own / (total + own)))
    return chance


def _one_side(candidate: Indices, links: Indices) -> Indices:
    """Return the candidate's least linked node with its neighbours, as a candidate may be several cores."""
    inner = links[np.isin(links, candidate).all(axis=1)]
    nodes, degrees = np.unique(inner, return_counts=True)
    return np.unique(inner[(inner == nodes[degrees.argmin()]).any(axis=1)])


def _attendance(onsets: Onsets, nodes: Indices, members: Indices) -> _Attendance:
    """Return who joined the occasions of `nodes`. Those outside `members` show what the fleet was doing."""
    size = onsets.fleet_size
    times = onsets.occasions(nodes)
    rows, occasion = onsets.around(times)
    outsiders = max(size - len(members), 1)
    crowd = np.bincount(occasion[~np.isin(onsets.node[rows], members)], minlength=len(times))
    # A few outsiders can all miss an outage by luck, so they are also judged over all the occasions.
    pooled = (crowd.sum() + 0.5) / (outsiders * len(times) + 1)
    share = np.maximum(crowd, outsiders * (crowd + 2 * _FEW * pooled) / (outsiders + 2 * _FEW)) / outsiders
    present = np.bincount(occasion[np.isin(onsets.node[rows], nodes)], minlength=len(times))
    is_telling = (share < _BUSY) & ~_is_crowds_doing(present, len(nodes), crowd, share)
    rows, occasion = rows[is_telling[occasion]], occasion[is_telling[occasion]]
    node = onsets.node[rows]
    total = len(onsets.node) - int(onsets.counts[members].sum())
    by_crowd = _by_crowd(onsets.counts[node], crowd[occasion], outsiders, total)
    chance = np.max([onsets.habit[rows], share[occasion], by_crowd], axis=0)
    found = evidence(node, chance, int(is_telling.sum()), size)
    return _Attendance(times[is_telling], np.bincount(node, minlength=size), found)


def _is_crowds_doing(present: Indices, size: int, crowd: Indices, share: Floats) -> Mask:
    """Return the occasions, such as a nightly job's, whose crowd might hold this many of `size` nodes."""
    ways = np.array([math.log(math.comb(size, count)) for count in present.tolist()])
    is_likely = (
        ways + present * np.log(share) + (size - present) * np.log1p(-np.minimum(share, _BUSY)) > _UNLIKELY
    )
    is_doing: Mask = is_likely & (crowd > _FEW) & (share > _QUIET)
    return is_doing


def _members(onsets: Onsets, seed: Indices) -> Indices:
    """Return the nodes that attend the seed's occasions better than any of the fleet would by chance."""
    members = seed
    least = max(_PLAUSIBLE, math.log(2 * onsets.fleet_size))
    # At first the rest of a large core counts as the fleet, so the set is let grow on less evidence.
    for needed in _PLAUSIBLE, _PLAUSIBLE, least, least:
        if len(members) > 1:
            members = _attendance(onsets, members, members).regulars(needed)
    if 2 < len(members) <= _FEW:
        without = [_attendance(onsets, members[members != node], members).evidence[node] for node in members]
        members = members[np.array(without) >= least - math.log(10)]
    return members


def _is_beyond_chance(onsets: Onsets, members: Indices) -> bool:
    """Return whether the evidence outweighs the number of sets of nodes that might have been picked.

    Each member is judged on the occasions of those before it, so that no coincidence counts twice.
    """
    quietest = members[np.argsort(onsets.counts[members], kind="stable")][:_FEW]
    total = 0.0
    for count in range(1, len(quietest)):
        total += _attendance(onsets, quietest[:count], members).evidence[quietest[count]]
        if total >= math.log(math.comb(onsets.fleet_size, count + 1) + _LEAST_ODDS):
            return len(_attendance(onsets, members, members).times) >= _FEWEST_OCCASIONS
    return False


def _is_remnant(members: Indices, attendance: _Attendance, core: Indices) -> bool:
    """Return whether this is only an earlier core again, on the occasions that most of its nodes missed."""
    rest = np.setdiff1d(core, members)
    is_inside = np.isin(members, core).mean() >= 0.75
    return bool(is_inside and attendance.joined[rest].sum() >= 0.1 * len(rest) * len(attendance.times))


def _finding(history: History, members: Indices, attendance: _Attendance) -> Finding:
    members = members[np.argsort(-attendance.joined[members], kind="stable")]
    nodes = tuple(history.nodes[member] for member in members)
    occasions = len(attendance.times)
    who = "Both" if len(nodes) == 2 else "Most of them"
    sentence = (
        f"{len(nodes)} nodes keep failing together: {wording.some_of(nodes)}. {who} alerted within minutes "
        f"of each other on {occasions} occasions in {wording.span(history)}.{_shared_tag(history, members)}"
    )
    first, last = (history.since + attendance.times[[0, -1]]).tolist()
    return Finding(
        kind="core",
        sentence=sentence,
        counts={"nodes": len(nodes), "occasions": occasions, "alerts": int(attendance.joined[members].sum())},
        nodes=nodes,
        alerts=Selection(since=first - 2 * TOGETHER_S, until=last + 2 * TOGETHER_S, nodes=nodes),
    )


def _shared_tag(history: History, members: Indices) -> str:
    """Name the rarest tag that all members have, if chance is unlikely to have given it to them."""
    shared = set.intersection(*(set(history.tags[member].items()) for member in members))
    holders = [(sum(tags.get(key) == value for tags in history.tags), key, value) for key, value in shared]
    if holders:
        count, key, value = min(holders)
        if (count / len(history.nodes)) ** (len(members) - 1) < 0.01:
            return f" All have {key} {value}."
    return ""
