"""A link keeps up a connection to one of the brokers for ever, on a thread of its own.

Only that thread touches paho. Each connection gets a new client, so paho holds no backlog to replay, and an
error inside it costs one connection and not the thread.
"""

import contextlib
import socket
import time
from threading import Event, Thread, current_thread

import structlog

from edgewatch.transports.common.repeats import LastErrors
from edgewatch.transports.mqtt.client import Client, LinkError
from edgewatch.transports.mqtt.endpoint import LOST, Connection, ConnectOptions, Endpoint, drop, exchange
from edgewatch.transports.mqtt.failover import BrokerFailover
from edgewatch.transports.mqtt.settings import MqttSettings

__all__ = ["Link", "LinkError"]

log = structlog.get_logger()

_WEDGED_S = 180.0
"""A thread that stalls this long is replaced. It is well above a name look-up, a handshake and any pause."""
_FLUSH_S = 3.0
"""Closing waits this long for outstanding work. A longer wait delivers more, and slows a shutdown."""
_BRIEF_S = 10.0
"""Two clients that evict each other each keep their connection for less than this."""


class Link:
    """Subclasses fill in the hooks, which all run on the link's thread."""

    _idle_s = 5.0
    _max_packet_bytes: int | None = None
    _last_will: tuple[str, bytes] | None = None

    def __init__(self, settings: MqttSettings, session: str | None = None) -> None:
        """With a `session` as its client id, the broker keeps messages for us while we are away."""
        self.settings = settings
        self._session = session
        self._failover = BrokerFailover(Endpoint(settings, url) for url in settings.urls)
        self._errors = LastErrors()  # These are kept by the broker's URL.
        self._stopping = Event()
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._thread = Thread(target=self._run, name="mqtt", daemon=True)
        self._last_loop_at = time.monotonic()
        self._state = "connecting"
        self._losses = ""
        self.brief_connections = 0
        """This counts the connections in a row that broke within seconds."""

    def _prepare(self, client: Client) -> None:
        """Set the callbacks, before connecting."""

    def _connected(self, client: Client) -> None:
        """This is called when the broker has accepted the connection."""

    def _work(self, client: Client) -> bool:
        """Do pending work, and return whether any is outstanding.

        This is called after any traffic, after `wake`, and every few seconds.
        """
        return False

    def _longest_wait_s(self) -> float:
        """Return how long to wait, if nothing happens, before `_work` is called again and paho may ping."""
        return self._idle_s

    def _leave(self, client: Client) -> None:
        """Queue any last messages. `_work` is then called until they are through."""

    def _lost(self) -> None:
        """This is called when the connection has broken, or could not be made."""

    @property
    def condition(self) -> str:
        """This describes the state of the link, for people to read."""
        return self._state

    @property
    def stalled_s(self) -> float:
        """This is the time since the thread last went round its loop, with or without a broker."""
        return time.monotonic() - self._last_loop_at

    def start(self) -> None:
        self._last_loop_at = time.monotonic()
        self._thread.start()

    def revive(self) -> None:
        """Replace the link's thread if it has died or hangs. Another thread calls this now and then."""
        if not self._stopping.is_set() and (not self._thread.is_alive() or self.stalled_s > _WEDGED_S):
            log.error("the network thread has stopped; starting another")
            self._thread = Thread(target=self._run, name="mqtt", daemon=True)
            self.start()

    def wake(self) -> None:
        """Make the link's thread call `_work` soon. This is thread-safe."""
        with contextlib.suppress(OSError):
            self._wake_writer.send(b"\0")

    def close(self) -> None:
        """Finish what is outstanding, for a few seconds at most, and disconnect."""
        self._stopping.set()
        self.wake()
        if self._thread.is_alive():
            self._thread.join(_FLUSH_S + 1)
        self._wake_reader.close()
        self._wake_writer.close()

    def _is_wanted(self) -> bool:
        return not self._stopping.is_set() and current_thread() is self._thread

    def _run(self) -> None:
        while self._is_wanted():
            self._last_loop_at = time.monotonic()
            connected_at = None
            endpoint = self._failover.current
            try:
                connection = endpoint.connect(self._connect_options())
                self._note_success(endpoint.url, connection.version)
                self._note_losses(connection.client)
                connected_at = time.monotonic()
                self._serve(connection)
            except Exception as error:
                if current_thread() is not self._thread:
                    return
                self._lost()
                is_brief = connected_at is not None and time.monotonic() - connected_at < _BRIEF_S
                self.brief_connections = self.brief_connections + 1 if is_brief else 0
                self._note_failure(endpoint.url, self._diagnosed(error))
            if pause_s := self._failover.advance(time.monotonic() - connected_at if connected_at else 0):
                self._pause(pause_s)

    def _connect_options(self) -> ConnectOptions:
        return ConnectOptions(
            session=self._session,
            will=self._last_will,
            max_packet_bytes=self._max_packet_bytes,
            prepare=self._prepare,
            is_waiting=self._is_wanted,
        )

    def _pause(self, pause_s: float) -> None:
        """Wait after every broker has failed in turn."""
        self._stopping.wait(pause_s)

    def _note_success(self, url: str, version: str) -> None:
        log.info("connected", broker=url, protocol=version)
        self._state = f"connected to {url}"
        self._errors = LastErrors()

    def _note_losses(self, client: Client) -> None:
        losses = "; ".join(client.limits.losses()) if self._last_will else ""
        if losses and losses != self._losses:
            log.warning(f"the broker allows {losses}")
        self._losses = losses
        self._state += f", which allows {losses}" if losses else ""

    def _diagnosed(self, error: Exception) -> Exception:
        """Name the likely cause when a broker keeps hanging up, as most do so on a client that they evict."""
        if self.brief_connections > 1 and self.settings.login and str(error) == LOST:
            return LinkError(f'{LOST} again at once. Does another client use this login or "client_id"?')
        return error

    def _note_failure(self, url: str, error: Exception) -> None:
        is_new = self._errors.record(str(error), url)
        if len(self.settings.urls) == 1:
            self._state = f"down: {error}"
            event = "no broker; trying again"
        else:
            self._state = f"down: {self._causes()}"
            event = "a broker failed; trying the next"
        if is_new and not self._stopping.is_set():
            log.warning(event, broker=url, cause=str(error))

    def _causes(self) -> str:
        return "; ".join(f"{url}: {cause}" for url, cause in self._errors.current().items())

    def _serve(self, connection: Connection) -> None:
        client = connection.client
        try:
            self._connected(client)
            while not self._stopping.is_set():
                was_resting = client.rest_s
                self._work(client)
                is_paced = was_resting or client.rest_s  # Then a message may be waiting for its turn.
                self._exchange(client, client.rest_s if is_paced else self._longest_wait_s())
            deadline = time.monotonic() + _FLUSH_S
            self._flush(client, deadline - 1)
            self._leave(client)
            self._flush(client, deadline)
            client.disconnect()
        finally:
            drop(client)

    def _flush(self, client: Client, deadline: float) -> None:
        while self._work(client) and time.monotonic() < deadline:
            self._exchange(client, 0.1)

    def _exchange(self, client: Client, timeout_s: float) -> None:
        if current_thread() is not self._thread:
            raise LinkError("another thread has taken over")
        self._last_loop_at = time.monotonic()
        exchange(client, timeout_s, self._wake_reader)
