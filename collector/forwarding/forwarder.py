"""A forwarder is a thread that delivers one receiver's backlog, and tries again when that fails."""

import contextlib
import ipaddress
import pkgutil
import socket
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import psutil

from edgewatch.collector.forward_settings import Forward
from edgewatch.collector.forwarding import losses
from edgewatch.collector.forwarding.backlog import Backlog
from edgewatch.collector.forwarding.destination import Destination
from edgewatch.collector.forwarding.posting import BusyError
from edgewatch.collector.forwarding.route import Disposer, Route
from edgewatch.collector.storage.store import Store
from edgewatch.transports.common.periodic import jittered, repeating
from edgewatch.transports.common.repeats import LastErrors
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.storage.database import StorageError

_DESTINATIONS = {
    "alertmanager": "edgewatch.collector.forwarding.alertmanager:Alertmanager",
    "notify": "edgewatch.collector.forwarding.notify:Notifier",
    "webhook": "edgewatch.collector.forwarding.webhook:Webhook",
}
_POLL_S = 0.5
"""The store is asked for new alerts this often. A longer pause saves queries, and delays alerts."""
_LONGEST_RETRY_S = 60.0
"""A longer limit spares a target that is down, and notices its return later."""

Receivers = Sequence[tuple[Forward, Destination]]


def receivers(targets: Sequence[Forward], pages_url: str) -> Receivers:
    """Set each target up, without reaching it. One that cannot work raises OSError."""
    found = []
    for number, target in enumerate(targets, 1):
        kind = pkgutil.resolve_name(_DESTINATIONS[target.type])
        try:
            found.append((target, kind(target, (target.pages_url or pages_url).rstrip("/"))))
        except OSError as error:
            raise OSError(f"[collector]: forward {number}: {error}") from None
    return found


def default_pages_url(host: str, port: int, names: Sequence[str]) -> str:
    """Guess where a reader reaches a collector that listens on this address, and has these other names."""
    if host != "localhost" and ipaddress.ip_address(host).is_unspecified:
        host = names[0].strip("[]") if names else next(_own_addresses(), "localhost")
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


@contextlib.contextmanager
def forwarding(
    store: Store,
    targets: Receivers,
    folding: Disposer = lambda _origin, _alert: "send",
    announce: Callable[[Origin, Alert], None] = lambda _origin, _alert: None,
    failures: LastErrors | None = None,
) -> Iterator[None]:
    """Forward alerts to each receiver for the length of the context. `failures` gets those that fail."""
    failures = failures or LastErrors()
    uses = Counter[str]()
    labels = {}
    with contextlib.ExitStack() as stack:
        for target, destination in targets:
            # A file goes by its name, so that a new secret in it takes over the backlog.
            address = target.url_file.name if target.url_file else target.read_url()
            name = f"{target.type} {zlib.crc32(address.encode()):08x}"
            uses[name] += 1
            if uses[name] > 1:  # Several routes may lead to one receiver.
                name += f"-{uses[name]}"
            backlog = Backlog(store, name, Route(target, folding))
            stack.callback(failures.clear, name)
            stack.enter_context(_delivering(name, backlog, destination, failures))
            labels[name] = destination.label
        announcer = losses.Losses(store, labels, announce)
        stack.enter_context(repeating("announcing of losses", announcer.step, losses.EVERY_S))
        yield


def _delivering(
    name: str, backlog: Backlog, destination: Destination, failures: LastErrors
) -> contextlib.AbstractContextManager[None]:
    busy_until = 0.0

    def step() -> float:
        """Send one batch, and return the pause before the next."""
        nonlocal busy_until
        if (left_s := busy_until - time.monotonic()) > 0:
            return left_s
        try:
            has_more = destination.deliver(backlog)
        except OSError as error:
            if isinstance(error, BusyError):
                busy_until = time.monotonic() + error.wait_s
            if not isinstance(error, StorageError):
                failures.record(f"{destination.label}: {error}", name)
            raise
        failures.clear(name)
        return 0 if has_more else jittered(_POLL_S)

    return repeating(
        "forward",
        step,
        _POLL_S,
        first_s=0,
        longest_retry_s=_LONGEST_RETRY_S,
        warning="cannot forward alerts; trying again",
        details={"to": destination.label},
        join_s=2,
    )


def _own_addresses() -> Iterator[str]:
    """Yield this machine's IPv4 addresses that another may reach."""
    running = {name for name, state in psutil.net_if_stats().items() if state.isup}
    for name, addresses in psutil.net_if_addrs().items():
        for each in addresses:
            if name in running and each.family == socket.AF_INET:
                address = ipaddress.ip_address(each.address)
                if not (address.is_loopback or address.is_link_local):
                    yield each.address
