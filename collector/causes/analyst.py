"""The analyst runs the three methods from time to time, and keeps their last result for the page."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import structlog

from edgewatch.collector.causes import cores, history, rises, rules
from edgewatch.collector.causes.alerting import Alerter
from edgewatch.collector.causes.finding import Finding, TooLittleHistoryError
from edgewatch.collector.nodes.node import Node
from edgewatch.collector.nodes.view import FleetView
from edgewatch.collector.settings import CollectorSettings
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.topics import Origin

log = structlog.get_logger()

KINDS = ("group", "core", "rule")
LEAST_PAUSE_S = 3.0
_REST = 20
"""Work is followed by a pause this many times its CPU time. Less gives fresher findings, at a higher cost."""
_FAILED = "This search failed. The collector's log has the cause."
_STALE_S = 600.0
"""With no new alert or tag the methods still run this often, as time alone can end a rise."""


@dataclass(frozen=True, kw_only=True)
class Result:
    time: float | None = None
    """This is None until the methods have run."""
    since: float | None = None
    episodes: int = 0
    nodes: int = 0
    findings: Sequence[Finding] = ()
    notes: dict[str, str] = field(default_factory=dict)
    """Each kind of finding that could not be looked for has the reason here."""


class Analyst:
    """Each collector of a group has one, which reads all sites. One thread calls `step`."""

    def __init__(self, store: Store, fleet: FleetView, settings: CollectorSettings) -> None:
        self._store = store.of_all_sites()
        self._fleet = fleet
        self._settings = settings.causes
        self._days = settings.retention.total_seconds() / history.DAY_S
        self._alerter: Alerter | None = None
        self._seen: object = None
        self._stale_at = -math.inf
        note = "The collector is reading its alerts. This takes a few seconds."
        if not settings.causes.enabled:
            note = "This is switched off under [collector.causes]."
        self.result = Result(notes=dict.fromkeys(KINDS, note))

    @contextlib.contextmanager
    def alerting(self, alerter: Alerter) -> Iterator[None]:
        """Raise alerts for the length of the context, which is while this collector owns its sites."""
        self._alerter = alerter
        try:
            yield
        finally:
            self._alerter = None

    def step(self) -> float:
        """Run the methods if anything has changed, and return the pause until the next step."""
        began, alerter = time.thread_time(), self._alerter
        if alerter and not (self._settings.enabled and self._settings.alert):
            alerter.withdraw(time.time())
            alerter = None
        if not self._settings.enabled:
            return _STALE_S
        nodes = self._fleet.nodes()
        tags = {origin: node.status.tags for origin, node in nodes.items()}
        seen = self._store.newest_arrival(), tags, alerter
        if seen != self._seen or time.monotonic() >= self._stale_at:
            self._analyse(history.read(self._store, tags, time.time(), self._days), nodes, alerter)
            self._seen = seen
            self._stale_at = time.monotonic() + _STALE_S
        return max(LEAST_PAUSE_S, _REST * (time.thread_time() - began))

    def _analyse(self, recent: history.History, nodes: dict[Origin, Node], alerter: Alerter | None) -> None:
        found: list[rises.Rise] = []

        def of_groups(recent: history.History) -> list[Finding]:
            found.extend(rises.find(recent, nodes))
            return [rise.finding() for rise in found if rise.probability >= rises.SHOWN_FROM]

        findings, notes = [], {}
        methods: tuple[Callable[[history.History], list[Finding]], ...] = of_groups, cores.find, rules.find
        for kind, method in zip(KINDS, methods, strict=True):
            try:
                findings += method(recent)
            except TooLittleHistoryError as error:
                notes[kind] = f"There is too little history. {error}"
            except Exception as error:  # One method's fault must not take the others' findings with it.
                log.error("a search for common causes failed", kind=kind, cause=repr(error))
                notes[kind] = _FAILED
        self.result = Result(
            time=recent.until,
            since=recent.since,
            episodes=len(recent),
            nodes=len(recent.nodes),
            findings=findings,
            notes=notes,
        )
        if alerter and notes.get("group") != _FAILED:
            alerter.update(found, time.time())
