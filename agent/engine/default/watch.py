"""Runs the members of the default set over each block, and hands their high scores to the incidents."""

import pkgutil
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from agent.block import Block
from agent.engine.default.ceiling import Ceiling
from agent.engine.default.incidents import CLEAR, Hit, Incidents
from agent.engine.default.settings import NAME, group_of, is_disk_use, least_change
from agent.engine.finding import Finding
from agent.engine.panel import Panel
from agent.engine.rule import Rule
from detectors import DETECTORS
from detectors.base import Scores
from detectors.floored import Floored
from detectors.kernels import Vector
from transports.alert import Alert

if TYPE_CHECKING:
    from detectors.novelty.detector import Novelty

_CROWD = 0.6  # Many series set many records by chance, so `novelty` must beat their number to this power.
_PROMPT_S = 2.0


class _Member(NamedTuple):
    kind: str
    incidents: str
    """Members with the same word here share their incidents."""
    gross: float
    calm_samples: int
    watches: Callable[[str], bool] = lambda series: True


_MEMBERS = (
    _Member("novelty", "change", gross=40, calm_samples=30),
    _Member("joint", "change", gross=3, calm_samples=1),
    _Member("stuck", "stuck", gross=1, calm_samples=30, watches=lambda series: not least_change(series)),
    _Member("filling", "filling", gross=1, calm_samples=30, watches=is_disk_use),
)


@dataclass
class _Seat:
    """One member over one group of series."""

    member: _Member
    panel: Panel
    names: tuple[str, ...] = ()
    columns: tuple[int, ...] = ()
    scores: Scores | None = None


def _new_seat(member: _Member) -> _Seat:
    kind = pkgutil.resolve_name(DETECTORS[member.kind])
    return _Seat(member, Panel(Rule(name=member.kind, kind=kind, settings=kind.Settings())))


class DefaultSet:
    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self._ceiling = Ceiling(rule.settings.alerts_per_day)
        self._incidents = {member.incidents: Incidents(self._ceiling) for member in _MEMBERS}
        self._seats: dict[str, dict[tuple[str, str], _Seat]] = {}
        self._offered: dict[str, tuple[str, ...]] = {}
        self._last_times: dict[str, Vector] = {}
        """When each watched column of a source last had a sample: NaN for never, and inf if not watched."""

    @property
    def idle(self) -> bool:
        return not any(self._seats.values())

    def warming_up(self) -> int:
        """How many series it cannot judge yet."""
        seats = [
            seats["novelty", ""] for source, seats in self._seats.items() if seats and source in self._offered
        ]
        return sum(cast("Novelty", seat.panel.detector).warming_up() for seat in seats)

    def feed(self, source: str, block: Block) -> list[Finding]:
        if self._offered.get(source) != block.names:
            self._seat(source, block.names)
        present = ~np.isnan(block.values)
        crowd = self._crowd(source, present)
        hits: dict[str, list[Hit]] = {name: [] for name in self._incidents}
        for seat in self._seats[source].values():
            part = Block(seat.names, block.times, block.values.take(seat.columns, axis=1))
            if seat.panel.admit(source, part) is not None and isinstance(seat.panel.detector, Floored):
                seat.panel.detector.set_least_changes(list(map(least_change, seat.panel.subjects)))
            seat.scores = seat.panel.score(source, part)
            if seat.scores is not None:
                share = crowd**_CROWD if seat.member.kind == "novelty" else np.ones(len(crowd))
                seat.scores.score[:] /= share[:, None]
                hits[seat.member.incidents] += self._hits(source, block, seat, seat.scores, crowd, share)
        last = block.times[len(present) - 1 - present[::-1].argmax(axis=0)]
        known = self._last_times[source]
        np.copyto(known, last, where=present.any(axis=0) & (known != np.inf))
        return [
            found
            for name, incidents in self._incidents.items()
            for found in incidents.feed(block, hits[name])
        ]

    def save(self) -> dict[str, Any]:
        seats = [
            [source, kind, group, seat.panel.save()]
            for source, seats in self._seats.items()
            for (kind, group), seat in seats.items()
        ]
        return {"seats": seats, "recent_alerts": self._ceiling.save()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        members = {member.kind: member for member in _MEMBERS}
        for source, kind, group, panel in saved["seats"]:
            self._seats.setdefault(source, {})[kind, group] = seat = _new_seat(members[kind])
            seat.panel.restore(panel)
        for time, series in saved["recent_alerts"]:
            self._ceiling.spend(time, frozenset(series))

    def resume(self, alert: Alert) -> Hashable:
        """Take over an open episode of the daemon's last run, and return its key. None if it is not ours."""
        names = [member.kind for member in _MEMBERS] if self.rule.name == NAME else [self.rule.name]
        incidents = self._incidents.get(alert.feature or "", self._incidents["change"])
        ours = alert.detector in names and self.rule.matches(alert.series)
        return incidents if ours and incidents.resume(alert) else None

    def flush(self, source: str) -> list[Finding]:
        return [found for each in self._incidents.values() for found in each.flush(self._offered[source])]

    def scores(self, source: str) -> Iterator[tuple[str, Vector]]:
        for seat in self._seats.get(source, {}).values():
            if seat.scores is not None:
                for place, series in enumerate(seat.panel.subjects):
                    yield f"{seat.member.kind}:{series}", seat.scores.score[:, place]

    def _seat(self, source: str, names: tuple[str, ...]) -> None:
        before = dict(zip(self._offered.get(source, ()), self._last_times.get(source, ()), strict=True))
        watched = {name: column for column, name in enumerate(names) if self.rule.matches(name)}
        self._offered[source] = names
        self._last_times[source] = np.array(
            [before.get(n, np.nan) if n in watched else np.inf for n in names]
        )
        seats = self._seats.setdefault(source, {})
        for seat in seats.values():
            seat.names = seat.columns = ()
        for member in _MEMBERS:
            groups: dict[str, list[str]] = {}
            for name in filter(member.watches, watched):
                group = group_of(name) if member.kind == "joint" else ""
                groups.setdefault(group, []).append(name)
            for group, series in groups.items():
                seat = seats.get((member.kind, group)) or _new_seat(member)
                seats[member.kind, group] = seat
                seat.names, seat.columns = tuple(series), tuple(watched[name] for name in series)

    def _crowd(self, source: str, present: np.ndarray) -> Vector:
        """How many series have had a sample, as of each row."""
        crowd = np.full(len(present), float(sum(np.isfinite(t).sum() for t in self._last_times.values())))
        unseen = np.isnan(self._last_times[source])
        if unseen.any():
            crowd += np.maximum.accumulate(present[:, unseen], axis=0).sum(axis=1)
        return crowd.clip(min=1)

    def _hits(
        self, source: str, block: Block, seat: _Seat, scores: Scores, crowd: Vector, share: Vector
    ) -> Iterator[Hit]:
        high = scores.score >= CLEAR
        if not high.any():
            return
        names, member = list(seat.panel.subjects), seat.member
        for row, place in np.argwhere(high).tolist():
            column = block.names.index(names[place])
            finding = Finding(
                row=row,
                episode=None,
                state="firing",
                detector=member.kind if self.rule.name == NAME else self.rule.name,
                series=names[place],
                value=float(block.values[row, column]),
                score=float(scores.score[row, place]),
                expected=float(scores.expected[row, place]),
                feature=seat.panel.detector.explain(int(scores.cause[row, place])).feature,
            )
            earlier = (k for k in range(row - 1, -1, -1) if not np.isnan(block.values[k, column]))
            previous = next((block.times[k] for k in earlier), self._last_times[source][column])
            can_wait = crowd[row] > 1 and block.times[row] - previous <= _PROMPT_S
            yield Hit(finding, max(member.gross / share[row], 1.0), member.calm_samples, bool(can_wait))
