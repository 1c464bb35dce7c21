"""This module finds files whose rows are not meant to be in time order, and sorts them.

A few late rows, or a clock that was reset, stay in place, since that is how the agent would have met them.
"""

from collections.abc import Iterable, Iterator
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from edgewatch.agent.block import Block
from edgewatch.agent.recording.series import Series
from edgewatch.agent.recording.streams import RowBatch

_BACKWARD_MAJORITY = 3
"""A file is newest first if it steps back this many times as often as forward, and at least twice."""


class Order(Enum):
    """Each order has the words for its note."""

    IN_PLACE = ""
    NEWEST_FIRST = "the newest row comes first"
    STACKED = "one series comes after another"
    STACKED_NEWEST_FIRST = "one series comes after another, newest first"
    UNKNOWN = "the rows are in no order"


def steps_within(values: NDArray[np.float64], groups: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return each row's step from the last row of its group, or NaN for a group's first."""
    order = np.argsort(groups, kind="stable")
    steps = np.full(len(values), np.nan)
    with np.errstate(over="ignore"):
        steps[order[1:]] = np.where(np.diff(groups[order]) == 0, np.diff(values[order]), np.nan)
    return steps


def find_order(times: NDArray[np.float64], groups: NDArray[np.intp]) -> Order:
    """Judge the order of rows by their times. Rows in one group hold the same series."""
    steps = steps_within(times, groups)
    is_change = groups[1:] != groups[:-1]
    has_runs = 0 < 2 * is_change.sum() < len(times)
    if (steps < 0).sum() > max(_BACKWARD_MAJORITY * (steps > 0).sum(), 1):
        return Order.STACKED_NEWEST_FIRST if has_runs else Order.NEWEST_FIRST
    # Where a clock was put back, the series that comes next steps back too.
    starts_over = is_change & (times[1:] < times[:-1]) & ~(steps[1:] < 0)
    # A further table may hold series that take turns. It goes back most of the way, as a late row does not.
    goes_far = (times[1:] < np.minimum.accumulate(times)[:-1] / 2 + times[:-1] / 2) & np.isfinite(steps[:-1])
    return Order.STACKED if (starts_over & (has_runs | goes_far)).any() else Order.IN_PLACE


def in_time_order(batches: Iterable[RowBatch], series: Series, order: Order) -> Iterator[Block]:
    """Hold all rows and sort them. Series that came one after another share a row where times are equal."""
    parts = [(batch.times, batch.streams, batch.values) for batch in batches]
    if not parts:
        return
    whole = RowBatch((), *map(np.concatenate, zip(*parts, strict=True)))
    del parts
    sources = np.arange(len(whole.times))
    if order in (Order.NEWEST_FIRST, Order.STACKED_NEWEST_FIRST):
        sources = sources[::-1]
    sources = sources[np.argsort(whole.times[sources], kind="stable")]
    rows = np.arange(len(sources))
    if order in (Order.STACKED, Order.STACKED_NEWEST_FIRST):
        numbers: dict[frozenset[int], int] = {}
        groups = np.array([numbers.setdefault(frozenset(each), len(numbers)) for each in series.columns])
        times, groups = whole.times[sources], groups[whole.streams[sources]]
        # A series that has two samples at one time needs two rows.
        starts_row = (times[1:] != times[:-1]) | (steps_within(times, groups)[1:] == 0)
        rows = np.append(0, np.cumsum(starts_row))
    yield from series.rearranged(whole, sources, rows)
