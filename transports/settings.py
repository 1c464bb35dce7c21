"""Where the broker is, and how to speak to it."""

import re
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from transports.alert import Encoding

DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


@dataclass(frozen=True, kw_only=True)
class MqttSettings:
    url: Annotated[str, "The broker: `mqtt://HOST:PORT`, or `mqtts://`, `ws://`, `wss://`."]
    encoding: Annotated[Encoding, "How alerts are written."] = "msgpack"
    prefix: Annotated[str, "The start of every topic."] = "edgewatch"
    protocol: Annotated[Literal["auto", "5", "3.1.1"], "`auto` tries MQTT 5, then 3.1.1."] = "auto"
    heartbeat: Annotated[timedelta, "How often the status is published again."] = timedelta(minutes=5)
    username: Annotated[str | None, "The name to log in with."] = None
    password_file: Annotated[Path | None, "A file whose first line is the password."] = None
    ca_file: Annotated[Path | None, "Certificates to verify the broker with. Default: the system's."] = None

    def __post_init__(self) -> None:
        # The URL is never quoted back, as it might hold a password.
        try:
            parts = urlsplit(self.url)
            valid = parts.scheme in DEFAULT_PORTS and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise ValueError('"url" must look like mqtt://HOST:1883, or start with mqtts://, ws:// or wss://')
        if "@" in self.url:
            raise ValueError('"url" must hold no login. Use "username" and "password_file"')
        if not re.fullmatch(r"[\w.-]+(/[\w.-]+)*", self.prefix, re.ASCII):
            raise ValueError('"prefix" must be words of letters, digits, "_", "." or "-", joined by "/"')
        if self.heartbeat < timedelta(seconds=1):
            raise ValueError('"heartbeat" must be "1s" or more')
        if self.password_file and self.username is None:
            raise ValueError('"password_file" needs a "username"')
        if self.ca_file and parts.scheme not in ("mqtts", "wss"):
            raise ValueError('"ca_file" has no effect without TLS. Start "url" with mqtts:// or wss://')
        for key, path in ("password_file", self.password_file), ("ca_file", self.ca_file):
            if path and not path.is_file():
                raise ValueError(f'"{key}": there is no file {path}')
