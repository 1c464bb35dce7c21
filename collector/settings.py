"""The collector's settings. This module needs none of its optional dependencies."""

import ipaddress
import re
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal


@dataclass(frozen=True, kw_only=True)
class Forward:
    type: Annotated[Literal["alertmanager", "webhook"], "What kind of receiver it is."]
    url: Annotated[str, "Alertmanager's base URL, or the webhook's whole one."]
    token_file: Annotated[Path | None, "A file whose first line is sent as a bearer token."] = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"https?://[\w.:\[\]-]+([/?][!-~]*)?", self.url, re.ASCII):
            raise ValueError('"url" must look like http://HOST:PORT/PATH, and hold no login')
        if self.token_file and not self.token_file.is_file():
            raise ValueError(f'"token_file": there is no file {self.token_file}')


@dataclass(frozen=True, kw_only=True)
class CollectorSettings:
    listen: Annotated[str, "The loopback address and port of the HTTP API."] = "127.0.0.1:8470"
    database: Annotated[Path | None, "The SQLite file. Default: `collector.db` in the state folder."] = None

    retention: Annotated[timedelta, "How long alerts are kept."] = timedelta(days=90)
    vitals_retention: Annotated[timedelta, "How long vitals are kept."] = timedelta(days=2)
    token_file: Annotated[
        Path | None, "A file whose first line is the token, which is also the pages' password."
    ] = None
    hosts: Annotated[tuple[str, ...], "More names under which it may be reached, as behind a proxy."] = ()
    forward: Annotated[tuple[Forward, ...], "Where to pass alerts on, as `[[collector.forward]]`."] = ()

    def __post_init__(self) -> None:
        try:
            host, port = self.address
            valid = 0 <= port < 65_536 and (host == "localhost" or ipaddress.ip_address(host).is_loopback)
        except ValueError:
            valid = False
        if not valid:
            raise ValueError(
                '"listen" must be a loopback address and port, like "127.0.0.1:8470": it has no login'
            )

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)
