"""This module connects to one broker: it logs in, and finds what the broker speaks and allows."""

import contextlib
import os
import select
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from edgewatch.transports.mqtt.client import Client, LinkError
from edgewatch.transports.mqtt.limits import Limits
from edgewatch.transports.mqtt.settings import DEFAULT_PORTS, MqttSettings

_PROTOCOLS = {"5": MQTTProtocolVersion.MQTTv5, "3.1.1": MQTTProtocolVersion.MQTTv311}
_ANSWER_S = {"5": 4.0, "3.1.1": 20.0}
"""A broker has this long to answer. The wait for version 5 is short, as it delays the fallback to 3.1.1."""
_KEEPALIVE_S = 120
"""A longer keep-alive saves traffic, and notices a dead link later."""
_KEEPALIVE_WITH_SPARES_S = 20  # Pings are worth their bytes when there is somewhere else to go.
_SESSION_S = 7 * 86_400
"""A broker keeps a session this long. A longer time outlasts a longer outage, at the broker's cost."""
LOST = "the connection was lost"
_ADVICE = {
    "Not authorized": 'Check "username", the password or certificate, and that its policy allows "client_id"',
    "Bad user name or password": 'Check "username" and the password',
    "Client identifier not valid": 'Set "client_id", or a shorter "keepalive" for Mosquitto in MQTT 3.1.1',
    "Session taken over": 'Another client has the same "client_id", or the broker allows a login one client',
    "Quota exceeded": 'Check its quotas of sessions and subscriptions, and "max_rate"',
    "Message rate too high": 'Set "max_rate"',
    "Packet too large": 'Raise its limit, or set "max_packet_bytes"',
}
"""This says what to do about the reasons of CONNACK and DISCONNECT."""


class _WrongVersionError(LinkError):
    """The broker may speak another version of the protocol."""


class _HungUpError(_WrongVersionError):
    """The broker closed the connection in place of an answer."""


class RefusedError(LinkError):
    """The broker answered CONNECT with a refusal."""

    def __init__(self, reason: str, properties: Any) -> None:
        super().__init__(f"the broker refused the connection: {_advised(reason, properties)}")
        self.reason = reason


@dataclass(frozen=True, kw_only=True)
class ConnectOptions:
    """These options say what the owner of a connection wants of it."""

    session: str | None = None
    """The broker keeps a session under this client id, or under that of the settings if they have one."""
    will: tuple[str, bytes] | None = None
    """This topic and payload are retained and have QoS 1, as far as the broker allows."""
    max_packet_bytes: int | None = None
    prepare: Callable[[Client], None] = lambda _client: None
    """This sets the callbacks, before connecting."""
    is_waiting: Callable[[], bool] = lambda: True
    """The attempt is abandoned once this returns False."""


class Connection(NamedTuple):
    """This is a connection that the broker has accepted."""

    client: Client
    version: str


class Endpoint:
    """An endpoint is one of the brokers in `settings`."""

    def __init__(self, settings: MqttSettings, url: str) -> None:
        self.url = url
        self._settings = settings
        self._address = urlsplit(url)
        self._last_version: str | None = None

    def probe(self) -> str:
        """Connect once, and return the version of the protocol, or raise LinkError."""
        connection = self.connect(ConnectOptions())
        connection.client.disconnect()
        return connection.version

    def connect(self, options: ConnectOptions) -> Connection:
        """Connect, or raise LinkError. The version that worked last is used until it gets no answer."""
        version = self._last_version or self._settings.protocol
        try:
            connection = self._negotiate(options) if version == "auto" else self._open(options, version)
        except _WrongVersionError:
            self._last_version = None
            raise
        self._last_version = connection.version
        return connection

    def _negotiate(self, options: ConnectOptions) -> Connection:
        """Try version 5, then 3.1.1. An older broker may refuse version 5, hang up, or never answer."""
        try:
            return self._open(options, "5")
        except _WrongVersionError:
            if not options.is_waiting():
                raise
        return self._open(options, "3.1.1")

    def _open(self, options: ConnectOptions, version: str) -> Connection:
        """Ask for less each time that the will is refused. Nothing is remembered, as a broker may change."""
        limits = Limits()
        if self._settings.max_packet_bytes:
            limits = limits._replace(packet_bytes=self._settings.max_packet_bytes)
        while True:
            try:
                return self._attempt(options, version, limits)
            except RefusedError as error:
                lower = limits.after_refusal(error.reason)
                if not options.will or lower == limits:
                    raise
                limits = lower
            except _HungUpError:
                if not options.will or version == "5":
                    raise
                return self._guess_limits(options, limits)

    def _guess_limits(self, options: ConnectOptions, limits: Limits) -> Connection:
        """Find the best will that a broker takes in MQTT 3.1.1, where it can refuse one only by hanging up.

        The humblest goes first, to tell a strict broker from a failing one. The full will then gets another
        try, in case the broker was only starting.
        """
        humblest = limits._replace(retain=False, qos=0)
        self._attempt(options, "3.1.1", humblest).client.disconnect()
        for each in limits, limits._replace(retain=False), limits._replace(qos=0):
            with contextlib.suppress(_HungUpError):
                return self._attempt(options, "3.1.1", each)
        return self._attempt(options, "3.1.1", humblest)

    def _attempt(self, options: ConnectOptions, version: str, limits: Limits) -> Connection:
        client = self._new_client(options, version, limits)
        answers: list[tuple[Any, Any]] = []

        def on_connect(_client: Any, _data: Any, flags: Any, code: Any, properties: Any) -> None:
            client.limits = limits.narrowed(properties)
            client.session_present = flags.session_present
            answers.append((code, properties))

        client.on_connect = on_connect
        self._dial(client, _mqtt5_arguments(options) if version == "5" else {})
        deadline = time.monotonic() + _ANSWER_S[version]
        unanswered = _WrongVersionError
        try:
            while not answers and time.monotonic() < deadline and options.is_waiting():
                exchange(client, 0.1)
        except Exception:
            unanswered = _HungUpError
        code, properties = answers[0] if answers else (None, None)
        if code is not None and not code.is_failure:
            return Connection(client, version)
        drop(client)
        if code is None or code == "Unsupported protocol version":
            raise unanswered(f"no answer in MQTT {version}; {self._hints(version)}")
        raise RefusedError(str(code), properties)

    def _new_client(self, options: ConnectOptions, version: str, limits: Limits) -> Client:
        client = Client(
            CallbackAPIVersion.VERSION2,
            client_id=self._settings.client_id or options.session or random_id(),
            clean_session=None if version == "5" else not options.session,
            protocol=_PROTOCOLS[version],
            transport="websockets" if self._address.scheme in ("ws", "wss") else "tcp",
            reconnect_on_failure=False,
        )
        client.max_rate = self._settings.max_rate
        client.on_socket_open = _send_at_once
        client.on_disconnect = _keep_farewell
        if options.will and limits.will:
            client.will_set(*options.will, qos=limits.qos, retain=limits.retain)
        options.prepare(client)
        return client

    def _hints(self, version: str) -> str:
        """Suggest what to check, as a broker that hangs up gives no reason."""
        certificate = ', and does it want another "cert_file"' if self._settings.uses_tls else ""
        dotted = version == "3.1.1" and "." in self._settings.prefix
        prefix = ' NATS 2.9 takes no "." in "prefix"' if dotted else ""
        return f"is it ready, is that the right port and scheme{certificate}?{prefix}"

    def _dial(self, client: Client, arguments: dict[str, Any]) -> None:
        settings, address = self._settings, self._address
        keepalive_s = _KEEPALIVE_WITH_SPARES_S if len(settings.urls) > 1 else _KEEPALIVE_S
        if settings.keepalive:
            keepalive_s = int(settings.keepalive.total_seconds())
        explain: Callable[[Exception], str] = str
        try:
            client.ws_set_options(address.path or "/mqtt")
            if settings.uses_tls:
                from edgewatch.transports.mqtt import tls

                explain = tls.explain
                client.tls_set_context(tls.context_for(settings))
            if settings.username is not None:
                client.username_pw_set(settings.username, settings.password())  # type: ignore[arg-type]
            port = address.port or DEFAULT_PORTS[address.scheme]
            client.connect(address.hostname or "", port, keepalive_s, **arguments)
        except (OSError, UnicodeError) as error:
            raise LinkError(explain(error)) from error


def random_id() -> str:
    """Make a client id of 23 letters and digits, which every broker must accept."""
    return f"edgewatch{os.urandom(7).hex()}"


def exchange(client: Client, timeout_s: float, wake_reader: socket.socket | None = None) -> None:
    """Wait for the broker or for `wake_reader`, and let paho read and write. This may raise LinkError."""
    stream: Any = client.socket()
    if stream is None:
        raise _loss(client)
    if client.keepalive:  # paho pings only when it is called, and a broker waits half a period more.
        timeout_s = min(timeout_s, client.keepalive / 4)
    buffered = hasattr(stream, "pending") and stream.pending()
    reading, writing = (
        [stream, wake_reader] if wake_reader else [stream],
        [stream] if client.want_write() else [],
    )
    readable, writable, _ = select.select(reading, writing, [], 0 if buffered else timeout_s)
    if wake_reader and wake_reader in readable:
        wake_reader.recv(4096)
    failed = (buffered or stream in readable) and client.loop_read()
    if failed or (writable and client.loop_write()) or client.loop_misc():
        raise _loss(client)


def drop(client: Client) -> None:
    """Close the socket without a goodbye, so that the broker publishes the will."""
    if stream := client.socket():
        stream.close()


def _loss(client: Client) -> LinkError:
    return LinkError(f"the broker disconnected: {client.farewell}" if client.farewell else LOST)


def _advised(reason: str, properties: Any) -> str:
    """Put into words the reason of a CONNACK or a DISCONNECT, with the broker's own and our advice."""
    remark = getattr(properties, "ReasonString", "")
    words = f"{reason} ({remark[:200]!a})" if remark else reason
    return f"{words}. {_ADVICE[reason]}" if reason in _ADVICE else words


def _keep_farewell(client: Any, _data: Any, flags: Any, code: Any, properties: Any) -> None:
    if flags.is_disconnect_packet_from_server:
        client.farewell = _advised(str(code), properties)


def _send_at_once(_client: Any, _data: Any, stream: Any) -> None:
    """Turn off Nagle's algorithm, which would delay an alert until earlier data is acknowledged."""
    plain = getattr(stream, "_socket", stream)  # paho wraps that of a WebSocket.
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _mqtt5_arguments(options: ConnectOptions) -> dict[str, Any]:
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    if options.session:
        properties.SessionExpiryInterval = _SESSION_S
    if options.max_packet_bytes:
        properties.MaximumPacketSize = options.max_packet_bytes
    return {"clean_start": not options.session, "properties": properties}
