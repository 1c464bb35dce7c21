"""A connection to the broker that is kept up for ever, by a thread of its own.

Only that thread touches paho. Each connection gets a new client, so paho holds no backlog to replay, and
an error inside it costs one connection and not the thread.
"""

import contextlib
import random
import secrets
import select
import socket
import ssl
import time
from threading import Event, Thread, current_thread
from typing import Any
from urllib.parse import urlsplit

import structlog
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from transports.settings import DEFAULT_PORTS, MqttSettings

log = structlog.get_logger()

_KEEPALIVE_S = 120
_ANSWER_S = {MQTTProtocolVersion.MQTTv5: 4, MQTTProtocolVersion.MQTTv311: 20}
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.5, 30.0
_LONGEST_RETURN_S, _STEADY_S = 4.0, 10.0
_WEDGED_S = 180.0  # Well above a name look-up, a TLS handshake and the longest pause.
_FLUSH_S = 3.0
_SESSION_S = 7 * 86_400


class LinkError(OSError):
    """The broker cannot be reached, or turned us away."""


class _NotSpokenError(LinkError):
    """The broker may speak another version of the protocol."""


class Link:
    """Subclasses fill in the hooks, which all run on the link's thread."""

    _idle_s = 5.0
    _max_packet_bytes: int | None = None

    def __init__(self, settings: MqttSettings, session: str | None = None) -> None:
        """With a `session` as its client id, the broker keeps messages for us while we are away."""
        self.settings = settings
        self._session = session
        self._stopping = Event()
        self._bell, self._ringer = socket.socketpair()
        self._ringer.setblocking(False)
        self._thread = Thread(target=self._run, name="mqtt", daemon=True)
        self._stirred_at = time.monotonic()
        self._state = "connecting"

    def _prepare(self, client: Client) -> None:
        """Set the will and the callbacks, before connecting."""

    def _connected(self, client: Client, receive_maximum: int) -> None:
        """The broker has accepted the connection."""

    def _work(self, client: Client) -> bool:
        """Called after any traffic, after `wake`, and every few seconds. True while work is outstanding."""
        return False

    def _leave(self, client: Client) -> None:
        """Say any last words. `_work` is then called until they are through."""

    def _lost(self) -> None:
        """The connection has broken, or could not be made."""

    @property
    def condition(self) -> str:
        """In words, for people."""
        return self._state

    @property
    def stalled_s(self) -> float:
        """How long since the thread last went round its loop, with or without a broker."""
        return time.monotonic() - self._stirred_at

    def start(self) -> None:
        self._stirred_at = time.monotonic()
        self._thread.start()

    def revive(self) -> None:
        """For another thread to call now and then: replace this one if it has died or hangs."""
        if not self._stopping.is_set() and (not self._thread.is_alive() or self.stalled_s > _WEDGED_S):
            log.error("the network thread has stopped; starting another")
            self._thread = Thread(target=self._run, name="mqtt", daemon=True)
            self.start()

    def wake(self) -> None:
        with contextlib.suppress(OSError):
            self._ringer.send(b"\0")

    def close(self) -> None:
        """Finish what is outstanding, for a few seconds at most, and disconnect."""
        self._stopping.set()
        self.wake()
        if self._thread.is_alive():
            self._thread.join(_FLUSH_S + 1)
        self._bell.close()
        self._ringer.close()

    def probe(self) -> str:
        """Connect once, and return the version of the protocol. Raises LinkError."""
        client, _ = self._connect()
        client.disconnect()
        return _version(client)

    def _run(self) -> None:
        pause, complaint = _FIRST_RETRY_S, ""
        while not self._stopping.is_set() and current_thread() is self._thread:
            self._stirred_at, connected_at = time.monotonic(), None
            try:
                client, receive_maximum = self._connect()
                log.info("connected", broker=self.settings.url, protocol=_version(client))
                self._state = f"connected to {self.settings.url}"
                complaint, connected_at = "", time.monotonic()
                self._serve(client, receive_maximum)
            except Exception as error:
                if current_thread() is not self._thread:
                    return
                self._lost()
                self._state = f"down: {error}"
                if str(error) != complaint and not self._stopping.is_set():
                    complaint = str(error)
                    log.warning("no broker; trying again", broker=self.settings.url, cause=complaint)
            pause = min(1.5 * pause, _LONGEST_RETURN_S if connected_at else _LONGEST_RETRY_S)
            if connected_at and time.monotonic() - connected_at > _STEADY_S:
                pause = _FIRST_RETRY_S
            self._stopping.wait(pause * random.uniform(0.5, 1))

    def _connect(self) -> tuple[Client, int]:
        if self.settings.protocol != "3.1.1":
            try:
                return self._open(MQTTProtocolVersion.MQTTv5)
            except _NotSpokenError:
                if self.settings.protocol == "5":
                    raise
        return self._open(MQTTProtocolVersion.MQTTv311)

    def _open(self, protocol: MQTTProtocolVersion) -> tuple[Client, int]:
        settings, url, five = (
            self.settings,
            urlsplit(self.settings.url),
            protocol == MQTTProtocolVersion.MQTTv5,
        )
        client = Client(
            CallbackAPIVersion.VERSION2,
            client_id=self._session or f"edgewatch{secrets.token_hex(7)}",
            clean_session=None if five else not self._session,
            protocol=protocol,
            transport="websockets" if url.scheme in ("ws", "wss") else "tcp",
            reconnect_on_failure=False,
        )
        answers: list[tuple[Any, Any]] = []
        client.on_connect = lambda _client, _data, _flags, code, told: answers.append((code, told))
        self._prepare(client)
        try:
            client.ws_set_options(url.path or "/mqtt")
            if settings.uses_tls:
                client.tls_set_context(_tls(settings))
            if settings.username is not None:
                client.username_pw_set(settings.username, settings.password())  # type: ignore[arg-type]
            port = url.port or DEFAULT_PORTS[url.scheme]
            client.connect(url.hostname or "", port, _KEEPALIVE_S, **(self._options() if five else {}))
        except ssl.SSLCertVerificationError as error:
            advice = f'Check "ca_file", the host in "url", and the clock, which says {time.strftime("%F")}'
            raise LinkError(
                f"the broker's certificate is refused: {error.verify_message}. {advice}"
            ) from error
        except (OSError, UnicodeError) as error:
            raise LinkError(str(error)) from error
        # A broker of 3.1.1 may refuse a version 5 connection, close it, or never answer.
        deadline = time.monotonic() + _ANSWER_S[protocol]
        with contextlib.suppress(Exception):
            while not answers and time.monotonic() < deadline and not self._stopping.is_set():
                self._exchange(client, 0.5)
        if answers and not answers[0][0].is_failure:
            return client, getattr(answers[0][1], "ReceiveMaximum", 65_535)
        _drop(client)
        if not answers or answers[0][0] == "Unsupported protocol version":
            doubt = ', and does it want another "cert_file"' if settings.uses_tls else ""
            raise _NotSpokenError(
                f"no answer in MQTT {_version(client)}; is that the right port and scheme{doubt}?"
            )
        login = answers[0][0] in ("Not authorized", "Bad user name or password")
        advice = '. Check "username" and the password' if login else ""
        raise LinkError(f"the broker refused the connection: {answers[0][0]}{advice}")

    def _options(self) -> dict[str, Any]:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        if self._session:
            properties.SessionExpiryInterval = _SESSION_S
        if self._max_packet_bytes:
            properties.MaximumPacketSize = self._max_packet_bytes
        return {"clean_start": not self._session, "properties": properties}

    def _serve(self, client: Client, receive_maximum: int) -> None:
        try:
            self._connected(client, receive_maximum)
            while not self._stopping.is_set():
                self._work(client)
                self._exchange(client, self._idle_s)
            deadline = time.monotonic() + _FLUSH_S
            self._flush(client, deadline - 1)
            self._leave(client)
            self._flush(client, deadline)
            client.disconnect()
        finally:
            _drop(client)

    def _flush(self, client: Client, deadline: float) -> None:
        while self._work(client) and time.monotonic() < deadline:
            self._exchange(client, 0.1)

    def _exchange(self, client: Client, timeout_s: float) -> None:
        """Wait for the socket or for `wake`, and let paho read and write."""
        if self._thread.ident and current_thread() is not self._thread:
            raise LinkError("another thread has taken over")
        self._stirred_at = time.monotonic()
        stream: Any = client.socket()
        if stream is None:
            raise LinkError("the connection was lost")
        buffered = hasattr(stream, "pending") and stream.pending()
        writing = [stream] if client.want_write() else []
        readable, writable, _ = select.select([stream, self._bell], writing, [], 0 if buffered else timeout_s)
        if self._bell in readable:
            self._bell.recv(4096)
        failed = (buffered or stream in readable) and client.loop_read()
        if failed or (writable and client.loop_write()) or client.loop_misc():
            raise LinkError("the connection was lost")


def _tls(settings: MqttSettings) -> ssl.SSLContext:
    """The broker's certificate and name are always verified."""
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:  # With no password at all, OpenSSL would ask the terminal for one.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except ssl.SSLError as error:
        advice = "Each must be PEM, and the key unencrypted and the certificate's own"
        raise LinkError(f'cannot load "ca_file", "cert_file" or "key_file". {advice}') from error
    return context


def _version(client: Client) -> str:
    return "5" if client.protocol == MQTTProtocolVersion.MQTTv5 else "3.1.1"


def _drop(client: Client) -> None:
    if stream := client.socket():
        stream.close()
