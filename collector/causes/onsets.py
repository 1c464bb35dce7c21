"""Onsets are the moments at which nodes began to alert. This module says how likely each was by chance.

Two onsets are together if they are within `TOGETHER_S`. There are no time bins for an event to straddle.
"""

import math

import numpy as np

from edgewatch.collector.causes.history import DAY_S, HOUR_S, Floats, History, Indices, Mask

TOGETHER_S = 300.0
"""A wider window would join failures that spread slowly, and make each coincidence say less."""
APART_S = HOUR_S
"""Alerts with no pause this long between them are one occasion, so that flapping counts once."""
FEWEST_OCCASIONS = 3
PLAUSIBLE = math.log(20)
"""This much evidence makes a node worth a closer look."""
_FLEET_WIDE = 2 / 3
"""A moment at which more than this share of the fleet alerts says nothing of who belongs with whom."""
_SMALLEST_CROWD = 5
_LARGEST_CROWD = 1000
"""A crowd below the smallest is fleet-wide only if it is all nodes. The largest bounds an onset's work."""
_ROUTINE = 5
"""A node favours a time of day if it alerts then at this many times its usual rate."""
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
        self._usual = _usual_chance(node, time, history.days)[is_kept]
        that_minute = _on_other_days(node, time, history.days, TOGETHER_S)[is_kept]
        that_hour = _on_other_days(node, time, history.days, HOUR_S)[is_kept] * TOGETHER_S / HOUR_S
        by_clock = np.maximum(that_minute, that_hour) / max(history.days - 1, 1)
        self.habit: Floats = np.clip(by_clock, self._usual, 1)
        """This is the chance that the node has an onset in a window at such a time, by its own record.

        So a noisy node, a node's bad day and its nightly job each make their coincidences unremarkable.
        """
        self.is_routine: Mask = (that_minute >= 2) & (by_clock > _ROUTINE * self._usual)
        """These onsets come at a time of day that their node favours."""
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

    def at(self, times: Floats, nodes: Indices) -> Indices:
        """Return the rows of these nodes that are together with any of `times`."""
        rows, _ = self.around(times)
        return np.compress(np.isin(self.node[rows], nodes), rows)

    def explain(self, rows: Indices) -> None:
        """Take these onsets as certain, so that they are evidence of nothing more."""
        self.habit[rows] = self._usual[rows] = 1

    def ignore_time_of_day(self) -> None:
        """From now on, judge each onset by its node's rate alone."""
        self.habit = self._usual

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


def chance_in_crowd(own: Indices, crowd: Floats | Indices, nodes: int, total: int) -> Floats:
    """Return the chance that a node with `own` onsets joins a crowd out of `nodes` that have `total` onsets.

    An outage takes all nodes alike. A busy hour takes each in proportion to its rate.
    """
    chance: Floats = np.maximum(crowd / nodes, -np.expm1(-crowd * own / (total + own)))
    return chance


def count_near(ordered: Floats, times: Floats, reach: float) -> Indices:
    """Return how many of `ordered` lie within `reach` of each of `times`."""
    return np.searchsorted(ordered, times + reach, "right") - np.searchsorted(ordered, times - reach)


def _follows_a_pause(node: Indices, time: Floats, pause_s: float) -> Mask:
    order = np.lexsort((time, node))
    follows = np.ones(len(node), dtype=bool)
    follows[order[1:]] = (np.diff(node[order]) > 0) | (np.diff(time[order]) > pause_s)
    return follows


def _usual_chance(node: Indices, time: Floats, days: float) -> Floats:
    """Return each onset's chance by the higher of its node's rates, over all and on that day."""
    line = _stretches(node, days) + time
    that_day = count_near(np.sort(line), line, DAY_S / 2) - 1
    per_day = np.maximum(np.bincount(node)[node] / days, that_day)
    chance: Floats = np.minimum(per_day * 2 * TOGETHER_S / DAY_S, 1)
    return chance


def _on_other_days(node: Indices, time: Floats, days: float, reach_s: float) -> Indices:
    """Return how many onsets each onset's node had on other days, within `reach_s` of that time of day."""
    line = _stretches(node, days) + time
    clock = _stretches(node, days) + time % DAY_S
    clocks = np.sort(np.r_[clock - DAY_S, clock, clock + DAY_S])
    return count_near(clocks, clock, reach_s) - count_near(np.sort(line), line, reach_s)


def _stretches(node: Indices, days: float) -> Floats:
    """Give each node its own stretch of one time axis, so that one search serves them all."""
    return node.astype(np.float64) * ((days + 3) * DAY_S)
