"""This module checks a candidate core against the occasions on which its nodes failed.

It says who really joins them, and whether chance could have picked such a set of nodes from the fleet.
"""

import math
from dataclasses import dataclass

import numpy as np

from edgewatch.collector.causes.history import Floats, Indices, Mask
from edgewatch.collector.causes.onsets import FEWEST_OCCASIONS, PLAUSIBLE, Onsets, chance_in_crowd, evidence

_LEAST_ODDS = 1000
"""A core's likelihood ratio must pass the number of sets of its size by this much, which matters in a small
fleet. More would need more occasions there. It was chosen on seeds that the benchmark does not report.
"""
_LEAST_ATTENDANCE = 0.4
"""A member joins this share of the occasions. Less would merge cores that have some nodes in common."""
_BUSY = 0.4
"""An occasion on which this share of the other nodes alerted too is the fleet's, and not the core's."""
QUIET = 0.05
_UNLIKELY = math.log(1e-4)
"""Between a quiet share and a busy one, an occasion counts only if so many members are this unlikely."""
_FEW = 8
"""One node can sway the occasions of a set this small. It is also as many as it takes to prove a core."""


@dataclass(frozen=True)
class Attendance:
    """This says how each node of the fleet attended some occasions."""

    times: Floats
    others: Floats
    """This share of the nodes outside the core alerted at each of `times`."""
    joined: Indices
    evidence: Floats

    def regulars(self, least_evidence: float) -> Indices:
        fewest = max(FEWEST_OCCASIONS, _LEAST_ATTENDANCE * len(self.times))
        return np.flatnonzero((self.joined >= fewest) & (self.evidence >= least_evidence))


def attendance_of(onsets: Onsets, nodes: Indices, members: Indices) -> Attendance:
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
    by_crowd = chance_in_crowd(onsets.counts[node], crowd[occasion], outsiders, total)
    chance = np.max([onsets.habit[rows], share[occasion], by_crowd], axis=0)
    found = evidence(node, chance, int(is_telling.sum()), size)
    return Attendance(
        times[is_telling], crowd[is_telling] / outsiders, np.bincount(node, minlength=size), found
    )


def members_of(onsets: Onsets, seed: Indices) -> Indices:
    """Return the nodes that attend the seed's occasions better than any of the fleet would by chance."""
    members = seed
    least = max(PLAUSIBLE, math.log(2 * onsets.fleet_size))
    # At first the rest of a large core counts as the fleet, so the set is let grow on less evidence.
    for needed in PLAUSIBLE, PLAUSIBLE, least, least:
        if len(members) > 1:
            members = attendance_of(onsets, members, members).regulars(needed)
    if 2 < len(members) <= _FEW:
        without = [
            attendance_of(onsets, members[members != node], members).evidence[node] for node in members
        ]
        members = members[np.array(without) >= least - math.log(10)]
    return members


def is_beyond_chance(onsets: Onsets, members: Indices) -> bool:
    """Return whether the evidence outweighs the number of sets of nodes that might have been picked.

    Each member is judged on the occasions of those before it, so that no coincidence counts twice.
    """
    quietest = members[np.argsort(onsets.counts[members], kind="stable")][:_FEW]
    total = 0.0
    for count in range(1, len(quietest)):
        total += attendance_of(onsets, quietest[:count], members).evidence[quietest[count]]
        if total >= math.log(math.comb(onsets.fleet_size, count + 1) + _LEAST_ODDS):
            return len(attendance_of(onsets, members, members).times) >= FEWEST_OCCASIONS
    return False


def _is_crowds_doing(present: Indices, size: int, crowd: Indices, share: Floats) -> Mask:
    """Return the occasions, such as a nightly job's, whose crowd might hold this many of `size` nodes."""
    ways = np.array([math.log(math.comb(size, count)) for count in present.tolist()])
    is_likely = (
        ways + present * np.log(share) + (size - present) * np.log1p(-np.minimum(share, _BUSY)) > _UNLIKELY
    )
    is_doing: Mask = is_likely & (crowd > _FEW) & (share > QUIET)
    return is_doing
