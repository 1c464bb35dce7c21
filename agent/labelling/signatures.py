"""The `signature` detectors are trained by labels. This module stores those, and hands them over."""

import sqlite3
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import structlog

from edgewatch.agent.block import Block
from edgewatch.agent.engine import Engine, Raised
from edgewatch.agent.errors import InputError
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.command import VERDICTS
from edgewatch.transports.storage.journal import Journal

if TYPE_CHECKING:
    from edgewatch.agent.labelling.store import Event
    from edgewatch.agent.labelling.tracker import SignatureTracker

log = structlog.get_logger()

_UNDO_REACH_S = 60.0


class SignatureLabels:
    """The store is used on a thread of its own, so that sampling never waits for the disk."""

    def __init__(self, engine: Engine, journal: Journal, folder: Path) -> None:
        self._trackers: list[SignatureTracker] = []
        self._journal = journal
        self._worker = ThreadPoolExecutor(1, "labels")
        if taught := [(monitor, routed) for monitor in engine.monitors if (routed := monitor.teachable())]:
            from edgewatch.agent.labelling import store, tracker  # Few nodes need these, or their memory.

            self._trackers = [tracker.SignatureTracker(*each) for each in taught]
            self._store = store.LabelStore(folder / "labels.db")
            self._relearn()

    def observe(self, source: str, block: Block, raised: Sequence[Raised]) -> None:
        """The daemon's loop calls this after each block is scored, and before its alerts leave."""
        for tracker in self._trackers if len(block.times) else ():
            if events := tracker.observe(source, block, raised):
                self._worker.submit(self._remember, events)

    def has_raised(self, alert: Alert) -> bool:
        return any(tracker.name == alert.detector for tracker in self._trackers)

    def label(self, verdict: str, alert: str | None, time: float) -> list[dict[str, Any]]:
        """Apply a verdict to an alert's id, or else to a Unix time, and say what each detector has had."""
        if self._trackers:
            return self._worker.submit(self._label, verdict, alert, time).result()
        if alert is not None:
            raise _unknown(alert)
        raise InputError(
            'only a detector of type "signature" takes a label on a time, and none runs here. '
            "Give the id of an alert"
        )

    def undo(self, alert: str | None, time: float | None) -> bool:
        """Take back the verdict on an alert, or else the nearest to a time. Return whether there was one."""
        return bool(self._trackers) and self._worker.submit(self._undo, alert, time).result()

    def listing(self) -> list[dict[str, Any]]:
        return [
            {
                "alert": event.alert,
                "verdict": verdict,
                "time": event.first,
                "detector": event.detector,
                "reason": f"An event in {', '.join(filter(None, event.series))}.",
            }
            for tracker in self._trackers
            for event, verdict in tracker.labels
        ]

    def close(self) -> None:
        if self._trackers:
            self._worker.submit(self._remember_unfinished)
            self._worker.submit(self._store.close)
        self._worker.shutdown()

    def _label(self, verdict: str, alert: str | None, time: float) -> list[dict[str, Any]]:
        self._remember_unfinished()
        events = self._events_at(time) if alert is None else self._events_of(alert)
        for event in events:
            self._store.label(event, verdict)
        self._relearn()
        taught = []
        for event in events:
            log.info("labelled", verdict=verdict, detector=event.detector, alert=alert, at=event.first)
            verdicts = [verdict for _, verdict in self._store.labelled(event.detector)]
            counts = {verdict: verdicts.count(verdict) for verdict in VERDICTS}
            taught.append({"detector": event.detector, "time": event.first, **counts})
        return taught

    def _undo(self, alert: str | None, time: float | None) -> bool:
        undone = False
        for tracker in self._trackers:
            events = [event for event, _ in tracker.labels if alert is not None and event.alert == alert]
            if not events and time is not None:
                gaps = [(max(e.first - time, time - e.last), k) for k, (e, _) in enumerate(tracker.labels)]
                events = [tracker.labels[k][0] for gap, k in sorted(gaps)[:1] if gap <= _UNDO_REACH_S]
            for event in events:
                self._store.unlabel(event)
                undone = True
        self._relearn()
        return undone

    def _events_of(self, alert_id: str) -> list["Event"]:
        """Return the events that an alert stands for.

        A `resolved` alert stands for the first alert of its episode. An alert of another
        detector stands for whatever happened at its time.
        """
        alert = self._journal.find(alert_id)
        if alert and alert.state == "resolved":
            alert_id = alert.first_id
            alert = self._journal.find(alert_id)
        if event := self._store.find(alert_id):
            return [event]
        if alert is None:
            raise _unknown(alert_id)
        return self._events_at(alert.time, alert.series)

    def _events_at(self, time: float, series: str | None = None) -> list["Event"]:
        """Return, for each detector, the event that stands out most near the time."""
        from edgewatch.agent.labelling.history import event_near, reach_s
        from edgewatch.agent.labelling.store import Event
        from edgewatch.detectors.signature.patterns import outline

        events, spans, covered = [], [], False
        for tracker in self._trackers:
            best, event = 0.0, None
            for group, times, vectors in tracker.histories():
                if series is None or series in group:
                    spans.append((times.min(), times.max()))
                    covered |= bool(times.min() <= time + 1 and time <= times.max() + reach_s(times))
                    merit, rows = event_near(time, times, vectors)
                    if merit > best:
                        span = float(times[rows].min()) // 1, float(times[rows].max())
                        best, event = merit, Event(None, tracker.name, group, *span, outline(vectors[rows]))
            events += [event] if event else []
        if not spans:
            raise InputError(f"no signature detector has seen {series or 'a sample'} since the agent started")
        if not covered:
            first, last = min(first for first, _ in spans), max(last for _, last in spans)
            raise InputError(
                f"{as_date(time)} is outside the agent's history, which runs from {as_date(first)} to "
                f"{as_date(last)}. Label an alert of a signature detector by its id"
            )
        if not events:
            raise InputError(f"no series stood out within a minute of {as_date(time)}. Check the time")
        return events

    def _remember_unfinished(self) -> None:
        self._remember([event for tracker in self._trackers for event in tracker.unfinished()])

    def _remember(self, events: list["Event"]) -> None:
        try:
            if [event for event in events if self._store.remember(event)]:
                self._relearn()
        except (sqlite3.Error, OSError) as error:
            log.error("cannot store an alert's z-numbers for labelling", cause=str(error))

    def _relearn(self) -> None:
        for tracker in self._trackers:
            tracker.labels = self._store.labelled(tracker.name)


def _unknown(alert_id: str) -> InputError:
    return InputError(f'this agent knows no alert "{alert_id[:60]}". Check the id')


def as_date(time: float) -> str:
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=min(time, 1e11))).isoformat(" ", "seconds")
