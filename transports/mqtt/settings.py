"""These settings say where the brokers are, and how to speak to them."""

import os
import re
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from edgewatch.transports.messages.alert import Encoding

DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
MAX_BROKERS = 16
_TLS_FILES = ("ca_file", "cert_file", "key_file")

Urls = Annotated[
    str | tuple[str, ...],
    "The broker: `mqtt://HOST:PORT`, or `mqtts://`, `ws://`, `wss://`. A list is tried in turn.",
]
ClientId = Annotated[str | None, "The client id, which no other client may have. Default: a made-up one."]
CertFile = Annotated[Path | None, "A client certificate to show the broker, as PEM."]
KeyFile = Annotated[Path | None, "Its private key, unencrypted. Default: in `cert_file`."]
Alpn = Annotated[str | None, "The protocol to name in the TLS handshake, such as `x-amzn-mqtt-ca`."]


@dataclass(frozen=True, kw_only=True)
class MqttSettings:
    """These are the settings under `[mqtt]`."""

    url: Urls
    encoding: Annotated[Encoding, "How alerts are written."] = "msgpack"
    prefix: Annotated[str, "The start of every topic."] = "edgewatch"
    protocol: Annotated[Literal["auto", "5", "3.1.1"], "`auto` tries MQTT 5, then 3.1.1."] = "auto"
    heartbeat: Annotated[timedelta, "How often the status is published again."] = timedelta(minutes=5)
    client_id: ClientId = None
    username: Annotated[str | None, "The name to log in with."] = None
    password_file: Annotated[Path | None, "A file whose first line is the password."] = None
    password_env: Annotated[str | None, "An environment variable that holds the password."] = None
    ca_file: Annotated[Path | None, "Certificates to verify the broker with. Default: the system's."] = None
    cert_file: CertFile = None
    key_file: KeyFile = None
    alpn: Alpn = None
    keepalive: Annotated[
        timedelta | None, "The longest time between pings. Default: 2 min, or 20 s with several brokers."
    ] = None
    max_rate: Annotated[
        int | None, "The most messages to publish a second. Default: any for a node, 80 for the collector."
    ] = None
    max_packet_bytes: Annotated[
        int | None, "The largest packet that the broker takes. Default: what it says in MQTT 5."
    ] = None

    def __post_init__(self) -> None:
        self._check_urls()
        if not re.fullmatch(r"[\w.-]+(/[\w.-]+)*", self.prefix, re.ASCII):
            raise ValueError('"prefix" must be words of letters, digits, "_", "." or "-", joined by "/"')
        if self.heartbeat < timedelta(seconds=1):
            raise ValueError('"heartbeat" must be "1s" or more')
        self._check_login()
        self._check_limits()
        if self.alpn is not None and not re.fullmatch(r"[!-~]{1,255}", self.alpn):
            raise ValueError('"alpn" must be 1 to 255 ASCII characters, with no space')
        for key in *_TLS_FILES, "alpn":
            if getattr(self, key) and not self.uses_tls:
                raise ValueError(f'"{key}" has no effect without TLS. Start "url" with mqtts:// or wss://')
        for key in "password_file", *_TLS_FILES:
            if path := getattr(self, key):
                object.__setattr__(self, key, locate(key, path))

    @property
    def urls(self) -> tuple[str, ...]:
        return (self.url,) if isinstance(self.url, str) else self.url

    @property
    def uses_tls(self) -> bool:
        """Either every broker uses TLS, or none does."""
        return _is_tls(self.urls[0])

    @property
    def login(self) -> str | None:
        """This names, with no secret, who the broker takes us for. It is None for an anonymous client."""
        parts = self.username, self.cert_file.name if self.cert_file else None, self.client_id
        return " ".join(filter(None, parts)) or None

    def password(self) -> bytes | None:
        """Read the password afresh for each connection, and never keep it. This may raise OSError."""
        if self.password_file:
            lines = self.password_file.read_bytes().removeprefix(b"\xef\xbb\xbf").splitlines()
            return lines[0] if lines else None
        return os.fsencode(os.environ[self.password_env]) if self.password_env else None

    def _check_urls(self) -> None:
        if not 1 <= len(self.urls) <= MAX_BROKERS:
            raise ValueError(f'"url" must list 1 to {MAX_BROKERS} brokers, not {len(self.urls)}')
        for number, url in enumerate(self.urls, 1):
            name = f'item {number} of "url"' if len(self.urls) > 1 else '"url"'
            _check_url(name, url)
            if url in self.urls[: number - 1]:
                raise ValueError(f"{name} repeats an earlier one. List each broker once")
            if _is_tls(url) != self.uses_tls:
                raise ValueError(
                    '"url" mixes brokers with and without TLS, so a failover could send the login and the '
                    "alerts in the clear. Start them all with mqtts:// or wss://"
                )

    def _check_limits(self) -> None:
        if self.keepalive is not None and not timedelta(seconds=5) <= self.keepalive <= timedelta(hours=18):
            raise ValueError('"keepalive" must be from "5s" to "18h"')
        if self.max_rate is not None and self.max_rate < 1:
            raise ValueError('"max_rate" must be 1 or more')
        if self.max_packet_bytes is not None and self.max_packet_bytes < 1000:
            raise ValueError('"max_packet_bytes" must be 1000 or more')

    def _check_login(self) -> None:
        name = self.client_id
        if name is not None and not (0 < len(name) <= 256 and name.isprintable()):
            raise ValueError('"client_id" must be 1 to 256 printable characters')
        if self.password_file and self.password_env:
            raise ValueError('set "password_file" or "password_env", not both')
        if (self.password_file or self.password_env) and self.username is None:
            raise ValueError(f'"password_{"file" if self.password_file else "env"}" needs a "username"')
        if self.password_env and self.password_env not in os.environ:  # Not quoted: it may be the password.
            raise ValueError('"password_env" must be the name of an environment variable that is set')
        if self.key_file and not self.cert_file:
            raise ValueError('"key_file" needs a "cert_file"')


def _check_url(name: str, url: str) -> None:
    """Raise ValueError for a bad URL, without quoting it, as it might hold a password."""
    if re.search(r"[,; ](mqtts?|wss?)://", url):
        raise ValueError(f'{name} must be one URL. Give several as ["mqtt://a", "mqtt://b"], or repeat --url')
    try:
        parts = urlsplit(url)
        valid = parts.scheme in DEFAULT_PORTS and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise ValueError(f"{name} must look like mqtt://HOST:1883, or start with mqtts://, ws:// or wss://")
    if set(url) & set("@?#"):
        raise ValueError(f'{name} must hold no login or query. Use "username" and "password_file"')


def _is_tls(url: str) -> bool:
    return urlsplit(url).scheme in ("mqtts", "wss")


def locate(key: str, path: Path) -> Path:
    """Return the file itself or, if that cannot be read, the systemd credential of the same name."""
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    for candidate in [path, Path(credentials, path.name)] if credentials else [path]:
        if os.access(candidate, os.R_OK) and candidate.is_file():
            return candidate
    raise ValueError(f'"{key}": there is no file {path} that this user may read')
