"""A core is a set of nodes that keep failing together, as behind one switch. It needs no tags.

Two nodes are linked if they alert together more often than chance. The densest part of that graph is a
candidate. A link is weak evidence, so the candidate is checked against the occasions on which its nodes
failed. Then its links are removed, and the search goes on. docs/methods/common-causes.md has the limits.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from edgewatch.collector.causes import dense, links, wording
from edgewatch.collector.causes.attendance import (
    QUIET,
    Attendance,
    attendance_of,
    is_beyond_chance,
    members_of,
)
from edgewatch.collector.causes.finding import Finding, Selection, TooLittleHistoryError
from edgewatch.collector.causes.history import DAY_S, History, Indices
from edgewatch.collector.causes.onsets import TOGETHER_S, Onsets

MAX_CORES = 20
_MOST_CANDIDATES = 60
_BY_CHANCE = 0.01
"""A shared tag or timetable is mentioned only if it is less likely than this by chance."""
_SMALLEST_ON_SCHEDULE = 4
_LARGEST_ON_SCHEDULE = 0.1
"""More than this share of the fleet on one timetable is the fleet's own job, unless it is 8 or fewer."""


def find(history: History) -> list[Finding]:
    """Return the cores, the densest first and those on a schedule last, or raise TooLittleHistoryError."""
    if history.days < 1 or len(history.nodes) < 3:
        raise TooLittleHistoryError("Finding nodes that fail together takes 3 nodes and a day of alerts.")
    return list(itertools.islice(_findings(history), MAX_CORES))


def _findings(history: History) -> Iterator[Finding]:
    onsets = Onsets(history)
    seen: list[Indices] = []
    for members, attendance in _search(onsets, np.arange(onsets.fleet_size), seen):
        yield _finding(history, members, attendance)
    # So far, whatever a node does at the same time of most days was put down to chance.
    with_routines = np.unique(onsets.node[onsets.is_routine])
    onsets.ignore_time_of_day()
    for members, attendance in _search(onsets, with_routines, seen):
        if _is_shared_schedule(onsets, members, attendance, len(with_routines)):
            note = " They do so at the same time of day, so look for something on a schedule."
            yield _finding(history, members, attendance, note)


def _search(onsets: Onsets, nodes: Indices, seen: list[Indices]) -> Iterator[tuple[Indices, Attendance]]:
    """Give the new cores that grow from the links of `nodes`, and add them to `seen` (section 2.4)."""
    graph = links.among(onsets, nodes)
    for _ in range(_MOST_CANDIDATES):
        if not len(graph):
            return
        seed = links.one_side(dense.densest(graph), graph)
        graph = links.without(graph, seed)
        members = members_of(onsets, seed)
        if len(members) == onsets.fleet_size or not is_beyond_chance(onsets, members):
            continue
        attendance = attendance_of(onsets, members, members)
        if not any(_is_remnant(members, attendance, core) for core in seen):
            seen.append(members)
            yield members, attendance
        # The paper removes a core's links. Removing its occasions keeps those that have a second cause.
        onsets.explain(onsets.at(attendance.times, members))
        graph = links.joined(links.without(graph, members), links.among(onsets, members))


def _is_shared_schedule(onsets: Onsets, members: Indices, attendance: Attendance, with_routines: int) -> bool:
    """Return whether a few nodes alone keep one timetable, and too many for their own jobs to have met."""
    size = len(members)
    if not _SMALLEST_ON_SCHEDULE <= size <= max(_LARGEST_ON_SCHEDULE * onsets.fleet_size, 8):
        return False
    # This many sets of that size would fall in one window, if each node had its job at a random time.
    meetings = math.comb(max(with_routines, size), size) * size
    is_unlikely = math.log(meetings) + (size - 1) * math.log(2 * TOGETHER_S / DAY_S) < math.log(_BY_CHANCE)
    is_routine = onsets.is_routine[onsets.at(attendance.times, members)].mean() >= 0.5
    return bool(is_unlikely and is_routine and attendance.others.mean() < QUIET)


def _is_remnant(members: Indices, attendance: Attendance, core: Indices) -> bool:
    """Return whether this is only an earlier core again, on the occasions that most of its nodes missed."""
    rest = np.setdiff1d(core, members)
    is_inside = np.isin(members, core).mean() >= 0.75
    return bool(is_inside and attendance.joined[rest].sum() >= 0.1 * len(rest) * len(attendance.times))


def _finding(history: History, members: Indices, attendance: Attendance, note: str = "") -> Finding:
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
        sentence=sentence + note,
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
        if (count / len(history.nodes)) ** (len(members) - 1) < _BY_CHANCE:
            return f" All have {key} {value}."
    return ""
