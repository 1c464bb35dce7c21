"""A receiver's backlog is the stored alerts after its bookmark, put in order episode by episode.

The bookmark stays behind every alert that waits, so a restart loses none. The ledger says which of those
after it have been dealt with, so a restart repeats only what was on its way.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from edgewatch.collector.forwarding import enrolment, sequencing
from edgewatch.collector.forwarding.orphans import Orphans
from edgewatch.collector.forwarding.route import Route
from edgewatch.collector.storage import episodes, gaps, ledger
from edgewatch.collector.storage.ledger import Cause, Told
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.topics import Origin


class Delivery(NamedTuple):
    """A delivery is one alert to send. `episode` is what the receiver will know once it has it."""

    episode: Told
    settles: Alert | None
    """This is the stored alert that it deals with, if any."""
    loss: Cause | None = None

    @property
    def origin(self) -> Origin:
        return self.episode.known_as

    @property
    def alert(self) -> Alert:
        return self.episode.latest


class _Queued(NamedTuple):
    arrival: int
    origin: Origin
    alert: Alert
    read_at: float


class Backlog:
    """This is what one receiver has yet to get. It is not thread-safe."""

    def __init__(self, store: Store, name: str, route: Route) -> None:
        self._store = store
        self._name = name
        self._route = route
        self._saved = self._cursor = enrolment.enrol(store, name, route)
        self._orphans = Orphans(store, name)
        self._queue: dict[tuple[Origin, str], _Queued] = {}  # These were read, and are not dealt with.
        self._held = 0  # So many of them had to wait at the last look.
        self._sent: list[Delivery] = []
        self._skipped: list[tuple[Origin, Alert, Cause | None]] = []
        self.has_more = False
        """This is true if the last `peek` left stored alerts unread."""

    def peek(self, limit: int, may_end: Callable[[Told], bool] = lambda _episode: True) -> list[Delivery]:
        """Return up to `limit` alerts to send, in order. An end waits until `may_end` allows it."""
        self._record()
        self._read(limit)
        by_episode = defaultdict[tuple[Origin, str], list[_Queued]](list)
        for queued in self._queue.values():
            by_episode[queued.origin, queued.alert.first_id].append(queued)
        ready: list[tuple[int, Delivery]] = []
        for group in by_episode.values():
            turn = 0
            for arrival, delivery in self._plan(sorted(group, key=lambda q: sequencing.order(q.alert))):
                if delivery.episode.is_open or may_end(delivery.episode):
                    ready.append((turn := max(turn, arrival), delivery))
        deliveries = [delivery for _, delivery in sorted(ready, key=lambda each: each[0])]
        self._held = len(self._queue) - len(deliveries)
        if not self.has_more:
            steps = self._orphans.steps(by_episode)
            deliveries += [Delivery(step, None) for step in steps if step.is_open or may_end(step)]
        self._record()
        if deliveries := deliveries[:limit]:
            with self._store.transaction() as database:
                for delivery in deliveries:
                    ledger.intend(database, self._name, delivery.episode, time.time())
        return deliveries

    def done(self, deliveries: Sequence[Delivery], loss: Cause | None = None) -> None:
        """Record that the receiver has had these, or with `loss` that it never will."""
        for delivery in deliveries:
            self._sent.append(delivery._replace(loss=loss or delivery.loss))
            if delivery.settles:
                self._queue.pop((delivery.episode.origin, delivery.settles.id), None)
        self._record()

    def still_open(self) -> list[Told]:
        """Return the episodes that are sure to be open at the receiver."""
        with self._store.transaction() as database:
            return ledger.still_open(database, self._name, f"{self._store.owned} AND sent >= 0")

    def _read(self, limit: int) -> None:
        """Queue the next stored alerts, up to the first that may yet join an incident."""
        room = limit - max(len(self._queue) - self._held, 0)
        rows = self._store.after(self._cursor, room) if room > 0 else []
        self.has_more = len(rows) >= room
        for arrival, origin, alert in rows:
            with self._store.transaction() as database:
                is_settled = ledger.is_settled(database, self._name, origin, alert.id)
            if not is_settled:
                if self._route.disposition(origin, alert) == "wait":
                    self.has_more = False
                    return
                self._queue[origin, alert.id] = _Queued(arrival, origin, alert, time.monotonic())
            self._cursor = arrival

    def _plan(self, group: list[_Queued]) -> Iterator[tuple[int, Delivery]]:
        """Yield what can be sent now of one episode's queued alerts, each with the arrival that led to it."""
        origin, first_id = group[0].origin, group[0].alert.first_id
        with self._store.transaction() as database:
            episode = ledger.told(database, self._name, origin, first_id)
        if episode and episode.sent == ledger.START_IN_DOUBT:
            episode = None
        for queued in group:
            alert = queued.alert
            if episode is None:
                if (start := self._start(queued)) is None:
                    if (origin, alert.id) in self._queue:
                        return
                    continue
                yield queued.arrival, start
                episode = start.episode
                if start.settles == alert:
                    continue
            if not sequencing.follows(alert, episode.latest):
                self._skip(queued, "missing" if alert.state == "firing" and alert.id != first_id else None)
            elif self._awaits_update(queued, episode.latest):
                return
            else:
                episode = episode._replace(latest=alert)
                yield queued.arrival, Delivery(episode, alert)

    def _start(self, queued: _Queued) -> Delivery | None:
        """Return what opens the alert's episode at the receiver, or else skip the alert or leave it."""
        _, origin, alert, _ = queued
        is_first = alert.id == alert.first_id and alert.state == "firing"
        first = alert if is_first else self._store.alert(origin, alert.first_id)
        if first and first.state == "firing":
            # A route may take an episode up only when it escalates.
            for each in first, alert:
                if each.state == "firing" and (disposition := self._route.disposition(origin, each)):
                    if disposition == "folded":
                        break
                    return (
                        Delivery(self._opened(origin, first, each), each) if disposition == "send" else None
                    )
            self._skip(queued)
            return None
        with self._store.transaction() as database:
            was_passed_over = ledger.is_settled(database, self._name, origin, alert.first_id)
        if self._route.disposition(origin, alert) != "send" or (
            was_passed_over and alert.state == "resolved"
        ):
            self._skip(queued)
            return None
        may_come = not (was_passed_over or self._is_lost(origin, alert.first_id))
        if may_come and self._may_wait(queued, sequencing.start_wait_s(alert)):
            return None
        first = sequencing.stand_in_start(alert)
        loss: Cause | None = None if was_passed_over else "missing"
        if alert.state == "firing":
            return Delivery(self._opened(origin, first, alert), alert, loss)
        return Delivery(self._opened(origin, first, first), None, loss)

    def _is_lost(self, origin: Origin, alert_id: str) -> bool:
        with self._store.transaction() as database:
            is_closed = gaps.is_closed(database, origin, alert_id)
        return is_closed and self._store.alert(origin, alert_id) is None

    def _opened(self, origin: Origin, first: Alert, latest: Alert) -> Told:
        now = time.time()
        with self._store.transaction() as database:
            began = episodes.began(database, origin, first) or now
        return Told(origin, origin, first.epoch == self._store.epoch, began, now, first, latest)

    def _awaits_update(self, queued: _Queued, latest: Alert) -> bool:
        """Return whether ids between an episode's last alert and this one are missing, and may yet come."""
        _, origin, alert, _ = queued
        if alert.epoch == self._store.epoch or alert.epoch != latest.epoch:
            return False
        if not self._may_wait(queued, sequencing.GAP_WAIT_S):
            return False
        if not (between := range(latest.sequence + 1, alert.sequence)):
            return False
        with self._store.transaction() as database:
            settled = ledger.count_settled(database, self._name, origin, alert.epoch, between)
        in_hand = [each.alert for each in self._queue.values() if each.origin == origin]
        in_hand += [skipped for its_origin, skipped, _ in self._skipped if its_origin == origin]
        read = sum(each.sequence in between and each.epoch == alert.epoch for each in in_hand)
        return settled + read < len(between)

    def _may_wait(self, queued: _Queued, wait_s: float) -> bool:
        """Time is not up while stored alerts are unread, as the awaited one may be among them."""
        waited_s = time.monotonic() - queued.read_at
        return waited_s < (2 * wait_s if self.has_more else wait_s)

    def _skip(self, queued: _Queued, loss: Cause | None = None) -> None:
        del self._queue[queued.origin, queued.alert.id]
        self._skipped.append((queued.origin, queued.alert, loss))

    def _record(self) -> None:
        """Write down what was dealt with. If the disk is full, it stays in memory and nothing is repeated."""
        bookmark = next((queued.arrival - 1 for queued in self._queue.values()), self._cursor)
        if not (self._sent or self._skipped or bookmark != self._saved):
            return
        now = time.time()
        settled = [(each.episode.origin, each.settles, each.loss) for each in self._sent]
        with self._store.transaction() as database:
            for delivery in self._sent:
                ledger.tell(database, self._name, delivery.episode, now)
            for origin, alert, loss in [*settled, *self._skipped]:
                if alert:
                    ids = range(alert.sequence, alert.sequence + 1)
                    ledger.settle(database, self._name, origin, alert.epoch, ids, now)
                if loss:
                    ledger.add_loss(database, self._name, origin.site, loss)
            self._store.write_bookmark(database, self._name, bookmark)
        self._sent.clear()
        self._skipped.clear()
        self._saved = bookmark
