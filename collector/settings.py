"""The collector's settings. This module needs none of its optional dependencies."""

import ipaddress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated


@dataclass(frozen=True, kw_only=True)
class CollectorSettings:
    listen: Annotated[str, "The loopback address and port of the HTTP API."] = "127.0.0.1:8470"
    database: Annotated[Path | None, "The SQLite file. Default: `collector.db` in the state folder."] = None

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
