"""A collector is active while it holds the claim on its sites, and stands by while another one does."""

from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from threading import Event

import structlog

from edgewatch.collector.ingest.receiver import Receiver
from edgewatch.collector.nodes.view import FleetView
from edgewatch.collector.storage.backends import OwnedError
from edgewatch.collector.storage.store import Store
from edgewatch.transports.common.periodic import repeating
from edgewatch.transports.common.repeats import LastErrors
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.storage.database import StorageError

log = structlog.get_logger()

_CHECK_S = 0.25
"""An owner checks its claim this often. A longer pause saves queries, and notices a lost claim later."""
_CLAIM_S = 1.0
"""A standby tries to claim this often. A longer pause saves connections, and delays a takeover."""


class Leadership:
    """This claims the sites, runs the owner's work while the claim holds, and claims again if it is lost."""

    def __init__(self, store: Store, owning: Callable[[Store], AbstractContextManager[Receiver]]) -> None:
        """`owning` runs the owner's work, on a store that fails as soon as the claim is lost."""
        self._store = store
        self._owning = owning
        self.fleet_view = FleetView(store)
        self.subscribed = Event()
        self.receiver: Receiver | None = None
        """There is a receiver only while this collector is active."""
        self.is_standby = False
        """This is true while the database answers and another collector has the sites."""
        self._owner: Store | None = None
        self._lease = ExitStack()  # Closing it stops the owner's work and gives up the claim.
        self._loop = ExitStack()
        self._standby_causes = LastErrors()
        self._earlier_counts = Counter[str]()  # The receivers of earlier leases counted these.

    @property
    def stored(self) -> int:
        return self._count("stored")

    @property
    def skipped(self) -> int:
        return self._count("skipped")

    @property
    def shed(self) -> int:
        return self._count("shed")

    @property
    def stalled_s(self) -> float:
        return receiver.stalled_s if (receiver := self.receiver) else 0.0

    def revive(self) -> None:
        if receiver := self.receiver:
            receiver.revive()

    def watch(self, origin: Origin) -> None:
        """Ask a node for live vitals, as `CommandSender.watch` does. A standby asks for nothing."""
        if receiver := self.receiver:
            receiver.command_sender.watch(origin)

    def start(self) -> None:
        """Make the first claim, whose errors are raised. Later claims are retried for ever."""
        self._claim()
        self._loop.enter_context(
            repeating(
                "leadership",
                self._step,
                _CLAIM_S,
                self._release,
                first_s=self._pause_s(),
                warning="cannot claim the sites; trying again",
                join_s=20,
            )
        )

    def close(self) -> None:
        self._loop.close()

    def _step(self) -> float:
        try:
            if self._owner:
                self._check(self._owner)
            else:
                self._claim()
        except Exception:
            self._leave_standby()
            raise
        return self._pause_s()

    def _pause_s(self) -> float:
        return _CHECK_S if self._owner else _CLAIM_S

    def _claim(self) -> None:
        try:
            with ExitStack() as lease:
                owner = lease.enter_context(self._store.claim())
                receiver = lease.enter_context(self._owning(owner))
                receiver.subscribed = self.subscribed
                log.info("active", sites=",".join(owner.sites) or "all")
                lease.callback(receiver.close)
                self._owner = owner
                self.receiver = receiver
                self.fleet_view.own = receiver.fleet
                self._lease = lease.pop_all()
                self._leave_standby()
                receiver.start()
        except OwnedError as error:
            self.is_standby = True
            if self._standby_causes.record(str(error)):
                log.warning("standing by", cause=str(error))

    def _leave_standby(self) -> None:
        self.is_standby = False
        self._standby_causes.clear()

    def _check(self, owner: Store) -> None:
        """Stop the owner's work if the claim is lost. The query also shows the server that we are alive."""
        try:
            with owner.transaction():
                pass
        except StorageError as error:
            log.error("lost the database, and with it the sites", cause=str(error))
            self._release()

    def _release(self) -> None:
        self._owner = self.fleet_view.own = None
        self._lease.close()
        self.subscribed.clear()
        totals = Counter({name: self._count(name) for name in ("stored", "skipped", "shed")})
        self.receiver = None
        self._earlier_counts = totals

    def _count(self, name: str) -> int:
        return self._earlier_counts[name] + getattr(self.receiver, name, 0)
