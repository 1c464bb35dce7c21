"""An alert's context is what its chart needs: a thinned snippet of samples, and what was expected of them."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgewatch.agent.block import Block
from edgewatch.agent.telemetry import views
from edgewatch.agent.telemetry.history import History
from edgewatch.agent.telemetry.traces import Trace
from edgewatch.detectors.core.base import MAX_VALUE
from edgewatch.detectors.kernels import Vector
from edgewatch.transports.messages.alert import MAX_RELATED, Alert
from edgewatch.transports.messages.telemetry import MAX_NAME, Context, Curve, Role

_AFTER_ROWS = 60
_AFTER_S = 10.0
"""A snippet waits for that many more rows, but no longer than this. More shows more, but comes later."""
_MOST_WAITING = 20
"""Alerts beyond this many get no snippet, which bounds the cost of a storm."""
_MOST_EPISODES = 1000
"""The start of this many episodes is remembered, so that their cycles are not taken for good ones."""
_STRETCHES, _CYCLE_STRETCHES, _OTHER_STRETCHES = 99, 180, 30
"""The extremes of this many stretches outline a series, a few cycles, and another series. More is larger."""
_MOST_SIBLINGS = 5
_STEPS = 1e4
"""Numbers are rounded to at least this many steps across their range, which keeps JSON short."""


class Basis(NamedTuple):
    """This is what a detector judges a series by, where its alert does not say."""

    siblings: Sequence[str] = ()
    period_s: float | None = None


@dataclass
class _Capture:
    """A capture is an alert that waits for the samples after it."""

    alert: Alert
    source: str
    series: list[str]
    """The first is charted, and the rest are related."""
    basis: Basis
    began: float
    due: float
    until: float
    """It waits for a sample with this time."""
    wanted_rows: int = _AFTER_ROWS


class Snippets:
    """This keeps each source's history, and cuts a snippet from it around each firing alert."""

    def __init__(self, basis_of: Callable[[Alert], Basis] = lambda alert: Basis()) -> None:
        self._basis_of = basis_of
        self._histories: dict[str, History] = defaultdict(History)
        self._began: dict[tuple[int, str], float] = {}
        self._waiting: list[_Capture] = []
        self._done: list[Context] = []

    def add(self, source: str, block: Block, alerts: Sequence[Alert], now: float) -> None:
        """Take a source's next block, which may have no rows, and the alerts that came with it."""
        self._histories[source].add(block)
        for alert in alerts:
            self.capture(alert, now)
        if self._waiting and len(block.times):
            for capture in self._waiting:
                if capture.source == source:
                    capture.wanted_rows -= int(np.sum(block.times >= capture.alert.time))
                    if capture.wanted_rows <= 0 and block.times[-1] >= capture.until:
                        capture.due = now
            if not alerts:  # A cut takes milliseconds, for which the threads that send them would wait.
                self._finish(now)  # Cutting many at once in `take` would hold up the next alert.

    def keep_only(self, sources: Container[str]) -> None:
        """Forget the history of every other source."""
        for source in [source for source in self._histories if source not in sources]:
            del self._histories[source]

    def capture(self, alert: Alert, now: float) -> None:
        """Begin the snippet of a firing alert. That of a silent device shows the device's series."""
        if alert.state != "firing":
            return
        began = self._began.setdefault((alert.episode, alert.detector), alert.time)
        if len(self._began) > _MOST_EPISODES:
            del self._began[next(iter(self._began))]
        if len(self._waiting) + len(self._done) >= _MOST_WAITING:
            return
        series = [alert.series, *alert.related]
        if alert.feature in ("device", "offline") and self._source_of(alert.series) is None:
            names = (name for history in self._histories.values() for name in history.names)
            series = [name for name in names if name.startswith(f"{alert.series}.")][: 1 + MAX_RELATED]
        if series and (source := self._source_of(series[0])) is not None:
            until = alert.time
            if views.is_cyclic(alert):
                until += views.rest_of_cycle_s(alert, self._read(series[0], alert))
            basis = self._basis_of(alert)
            self._waiting.append(_Capture(alert, source, series, basis, began, now + _AFTER_S, until))

    def take(self, now: float) -> list[Context]:
        """Return the snippets that have enough samples after their alert, or have waited long enough."""
        self._finish(now)
        done = self._done
        self._done = []
        return done

    def _finish(self, now: float) -> None:
        if not self._waiting:
            return
        due = [capture for capture in self._waiting if now >= capture.due]
        self._waiting = [capture for capture in self._waiting if now < capture.due]
        self._done += filter(None, map(self._cut, due))

    def _source_of(self, series: str) -> str | None:
        return next((source for source, history in self._histories.items() if series in history.names), None)

    def _read(self, series: str, alert: Alert) -> Trace:
        """Return a series' history, in seconds from the alert."""
        source = self._source_of(series)
        return (History() if source is None else self._histories[source]).read(series).shifted(-alert.time)

    def _known(self, names: Iterable[str], alert: Alert) -> Iterator[tuple[str, Trace]]:
        for name in names:
            if len(name) <= MAX_NAME and len((trace := self._read(name, alert)).times):
                yield name, trace

    def _cut(self, capture: _Capture) -> Context | None:
        alert = capture.alert
        series, *related = capture.series
        if not len((trace := self._read(series, alert)).times):
            return None
        siblings = dict(itertools.islice(self._known(capture.basis.siblings, alert), _MOST_SIBLINGS))
        began = capture.began - alert.time
        view = views.choose(alert, trace, began, capture.basis.period_s, list(siblings.values()))
        outline = view.samples.extremes(_CYCLE_STRETCHES if view.focus else _STRETCHES, view.focus)
        kept = np.array(sorted({*outline.tolist(), view.own}))
        times, values = view.samples.part(kept)
        curves = [_curve(role, "", curve, _STRETCHES) for role, curve in view.curves.items()]
        for name, other in (siblings | dict(self._known(related, alert))).items():
            if len((shown := other.between(times[0], max(times[-1], 0.0))).times):
                curves.append(
                    _curve("sibling" if name in siblings else "related", name, shown, _OTHER_STRETCHES)
                )
        return Context(
            alert.id,
            alert.time,
            _short(times, 10 * _STEPS),
            _short(values, math.inf),
            _short(np.array(view.usual_range), math.inf),
            tuple(np.flatnonzero(view.wrong[kept]).tolist()),
            series=series if series != alert.series and len(series) <= MAX_NAME else None,
            since=max(view.since, -MAX_VALUE) if view.since and view.since < 0 else None,
            curves=tuple(curves),
        )


def _curve(role: Role, name: str, trace: Trace, stretches: int) -> Curve:
    times, values = trace.part(trace.extremes(stretches))
    return Curve(role, name, _short(times, _STEPS), _short(values, _STEPS))


def _short(numbers: Vector, steps: float) -> tuple[float, ...]:
    """Round to seven digits, or to fewer if they give that many steps across the numbers' range."""
    numbers = numbers.clip(-MAX_VALUE, MAX_VALUE)
    if len(numbers) and (step := np.ptp(numbers) / steps) > 0:
        numbers = numbers.round(-math.floor(math.log10(step)))
    return tuple(float(f"{x:.7g}") + 0.0 for x in numbers.tolist())
