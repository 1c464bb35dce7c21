"""Onsets are the moments at which nodes began to alert. This module says how likely each was by chance.

Two onsets are together if they are within `TOGETHER_S`. There are no time bins for an event to straddle.
"""

import numpy as np

from edgewatch.collector.causes.history import DAY_S, HOUR_S, Floats, History, Indices, Mask

TOGETHER_S = 300.0
"""A wider window would join failures that spread slowly, and make each coincidence say less."""
APART_S = HOUR_S
"""Alerts with no pause this long between them are one occasion, so that flapping counts once."""
_FLEET_WIDE = 2 / 3
"""A moment at which more than this share of the fleet alerts says nothing of who belongs with whom."""
_SMALLEST_CROWD = 5
_LARGEST_CROWD = 1000
"""A crowd below the smallest is fleet-wide only if it is all nodes. The largest bounds an onset's work."""
_SHARES = np.array([0.03, 0.1, 0.25, 0.5, 0.85])
"""These are the shares of the occasions that a node with a common cause might join."""


class Onsets:
    """These are a history's onsets, in order of time, without those of fleet-wide moments.

    A node's onsets are over two windows apart, so any window holds at most one of them.
    """

    def __init__(self, history: History) -> None:
        self.fleet_size = len(history.nodes)
        node, time = history.node, history.start - history.since
        is_first = _follows_a_pause(node, time, 2 * TOGETHER_S)
        node, time = node[is_first], time[is_first]
        crowd = min(
            max(_FLEET_WIDE * self.fleet_size, _SMALLEST_CROWD - 1), self.fleet_size - 1, _LARGEST_CROWD
        )
        crowded = time[count_near(time, time, TOGETHER_S) > crowd]
        is_kept = count_near(crowded, time, TOGETHER_S) == 0
        self.node: Indices = node[is_kept]
        self.time: Floats = time[is_kept]
        """It counts from the history's start."""
        self.counts = np.bincount(self.node, minlength=self.fleet_size)
        self.habit = _habit(node, time, history.days)[is_kept]
        """This is the chance that the node has an onset in a window at such a time, by its own record."""
        self._of_node = np.split(np.argsort(self.node, kind="stable"), self.counts.cumsum()[:-1])

    def of(self, nodes: Indices) -> Indices:
        """Return the rows of these nodes, in order of time."""
        return np.sort(np.concatenate([self._of_node[node] for node in nodes]))

    def around(self, times: Floats) -> tuple[Indices, Indices]:
        """Return the rows that are together with each of `times`, and for each row the index of its time."""
        first = np.searchsorted(self.time, times - TOGETHER_S)
        sizes = np.searchsorted(self.time, times + TOGETHER_S, "right") - first
        which = np.repeat(np.arange(len(times)), sizes)
        return np.arange(len(which)) + (first - sizes.cumsum() + sizes)[which], which

    def occasions(self, nodes: Indices) -> Floats:
        """Return the middle of each occasion on which at least half of these nodes, and two, had an onset.

        For a single node, they are its own occasions. An onset that is certain by habit makes none.
        """
        rows = self.of(nodes)
        time = self.time[rows[self.habit[rows] < 1]]
        if len(nodes) == 1:
            return np.compress(np.diff(time, prepend=-np.inf) > APART_S, time)
        sizes = np.searchsorted(time, time + 2 * TOGETHER_S, "right") - np.arange(len(time))
        first = np.flatnonzero(sizes >= max(len(nodes) / 2, 2))
        occasion = np.cumsum(np.diff(time[first], prepend=-np.inf) > APART_S)
        fullest = first[np.lexsort((-sizes[first], occasion))][np.diff(occasion, prepend=0) > 0]
        middles: Floats = (
            time[fullest + (sizes[fullest] - 1) // 2] + time[fullest + sizes[fullest] // 2]
        ) / 2
        return middles


def evidence(node: Indices, chance: Floats, occasions: int, size: int) -> Floats:
    """Return, for each of `size` nodes, the log likelihood ratio that it shares the cause of some occasions.

    `node` and `chance` have a row for each occasion that a node joined. With a common cause it joins a share
    of them, and the rest by chance. Without one, the ratio passes x with a probability of at most 1 / x.
    """
    missed = occasions - np.bincount(node, minlength=size)
    ratios = [np.bincount(node, np.log(1 - a + a / chance), size) + missed * np.log(1 - a) for a in _SHARES]
    mean: Floats = np.logaddexp.reduce(ratios) - np.log(len(_SHARES))
    return mean


def count_near(ordered: Floats, times: Floats, reach: float) -> Indices:
    """Return how many of `ordered` lie within `reach` of each of `times`."""
    return np.searchsorted(ordered, times + reach, "right") - np.searchsorted(ordered, times - reach)


def _follows_a_pause(node: Indices, time: Floats, pause_s: float) -> Mask:
    order = np.lexsort((time, node))
    follows = np.ones(len(node), dtype=bool)
    follows[order[1:]] = (np.diff(node[order]) > 0) | (np.diff(time[order]) > pause_s)
    return follows


def _habit(node: Indices, time: Floats, days: float) -> Floats:
    """Return the highest of a node's rates: over all, on that day, and at that hour and minute of other days.

    So a noisy node, a node's bad day and its nightly job each make their coincidences unremarkable.
    """
    rates = [np.bincount(node)[node] * 2 * TOGETHER_S / (days * DAY_S)]
    line = node * (days + 3) * DAY_S  # Each node gets its own stretch of one axis.
    that_day = count_near(np.sort(line + time), line + time, DAY_S / 2) - 1
    rates.append(that_day * 2 * TOGETHER_S / DAY_S)
    clock = line + time % DAY_S
    clocks = np.sort(np.r_[clock - DAY_S, clock, clock + DAY_S])
    for reach_s in HOUR_S, TOGETHER_S:
        other_days = count_near(clocks, clock, reach_s) - count_near(
            np.sort(line + time), line + time, reach_s
        )
        rates.append(other_days * TOGETHER_S / reach_s / max(days - 1, 1))
    habit: Floats = np.minimum(np.max(rates, axis=0), 1)
    return habit
