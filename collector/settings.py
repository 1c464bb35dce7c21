"""This module declares the collector's settings. It needs none of the collector's optional dependencies."""

import ipaddress
import re
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

from edgewatch.collector.forward_settings import Forward, HeartbeatSettings
from edgewatch.transports.messages.topics import require_name
from edgewatch.transports.mqtt.settings import locate

MAX_SITES = 1000


def is_url(database: str) -> bool:
    """Return whether `database` is a PostgreSQL URL and not a path.

    A bad URL raises ValueError, which never quotes it, as it may hold a password.
    """
    if not re.search(r"://|^\s*postgres(ql)?:|password\s*=|\0", database, re.IGNORECASE):
        return False
    if not re.fullmatch(r"postgres(ql)?://([^@/?\s\0]*@)?[^@\s\0]*", database):
        raise ValueError(
            '"database" must be a path, or look like postgresql://USER:PASSWORD@HOST:5432/NAME. '
            'Within a part, write "@" as %40, "/" as %2F, "?" as %3F and a space as %20'
        )
    return True


def is_loopback(host: str) -> bool:
    """Return whether the host is this machine. A name other than `localhost` raises ValueError."""
    return host == "localhost" or ipaddress.ip_address(host).is_loopback


@dataclass(frozen=True, kw_only=True)
class IncidentSettings:
    """These are the settings under `[collector.incidents]`."""

    enabled: Annotated[bool, "Fold alerts that start together across a site into one incident."] = True
    nodes: Annotated[
        int | None, "The fewest nodes that make one. Default: half the root of the site's size, at least 3."
    ] = None
    within: Annotated[timedelta, "Episodes that start this close are together."] = timedelta(minutes=1)
    gather: Annotated[timedelta, "How long forwarders hold an alert, in case it joins one."] = timedelta(
        seconds=5
    )

    def __post_init__(self) -> None:
        if self.nodes is not None and self.nodes < 2:
            raise ValueError('"nodes" must be 2 or more')
        for key in "within", "gather":
            if not timedelta(seconds=1) <= getattr(self, key) <= timedelta(hours=1):
                raise ValueError(f'"{key}" must be from "1s" to "1h"')


@dataclass(frozen=True, kw_only=True)
class CauseSettings:
    """These are the settings under `[collector.causes]`."""

    enabled: Annotated[bool, "Look for what the alerts of many nodes have in common."] = True
    alert: Annotated[bool, "Raise an alert when one cause is probably at work on a group."] = True


@dataclass(frozen=True, kw_only=True)
class CollectorSettings:
    """These are the settings under `[collector]`."""

    listen: Annotated[str, "The address and port of the pages and the API."] = "127.0.0.1:8470"
    database: Annotated[
        str | None, "An SQLite file, or a `postgresql://` URL. Default: `collector.db` in the state folder."
    ] = field(default=None, repr=False)
    sites: Annotated[tuple[str, ...], "The sites that this collector owns. Default: all."] = ()
    retention: Annotated[timedelta, "How long alerts are kept."] = timedelta(days=90)
    vitals_retention: Annotated[timedelta, "How long vitals are kept as they came."] = timedelta(days=2)
    history_retention: Annotated[timedelta, "How long their roll-ups are kept."] = timedelta(days=365)
    token_file: Annotated[
        Path | None,
        "A file whose first line is the token, which is also the pages' password. Needed off loopback.",
    ] = None
    hosts: Annotated[tuple[str, ...], "More names under which it may be reached, as behind a proxy."] = ()
    forward: Annotated[tuple[Forward, ...], "Where to pass alerts on, as `[[collector.forward]]`."] = ()
    detector: Annotated[
        tuple[dict[str, Any], ...], "Methods that compare a site's nodes, as `[[collector.detector]]`."
    ] = ()
    incidents: Annotated[IncidentSettings, "How alerts fold, as `[collector.incidents]`."] = (
        IncidentSettings()
    )
    causes: Annotated[CauseSettings, "The search for common causes, as `[collector.causes]`."] = (
        CauseSettings()
    )
    heartbeat: Annotated[HeartbeatSettings, "A sign of life to the outside, as `[collector.heartbeat]`."] = (
        HeartbeatSettings()  # noqa: RUF009  It is frozen.
    )

    def __post_init__(self) -> None:
        self._check_listen()
        is_url(self.database or "")
        if len(self.sites) > MAX_SITES:
            raise ValueError(f'"sites" takes at most {MAX_SITES} names. Leave it out to own all sites')
        for site in self.sites:
            require_name("sites", site)
        for key in "retention", "vitals_retention", "history_retention":
            if not timedelta(hours=1) <= getattr(self, key) <= timedelta(days=36_500):
                raise ValueError(f'"{key}" must be from "1h" to "36500d"')
        for host in self.hosts:
            if not re.fullmatch(r"[\w.-]+|\[[0-9A-Fa-f:.]+\]", host, re.ASCII):
                raise ValueError(f'"hosts" takes bare names like "edge.example.org", not {host!r}')
        if self.token_file:
            object.__setattr__(self, "token_file", locate("token_file", self.token_file))
            if not self.token():
                raise ValueError(f'"token_file": the first line of {self.token_file} is empty')

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)

    def token(self) -> bytes:
        """Read the token afresh, so that it can be changed without a restart. This may raise OSError."""
        text = self.token_file.read_bytes() if self.token_file else b""
        return text.removeprefix(b"\xef\xbb\xbf").partition(b"\n")[0].strip()

    def _check_listen(self) -> None:
        try:
            host, port = self.address
            private, valid = is_loopback(host), 0 <= port < 65_536
        except ValueError:
            valid = False
        if not valid:
            raise ValueError('"listen" must be an IP address and a port, like "127.0.0.1:8470"')
        if not (private or self.token_file):
            raise ValueError('"listen" is not a loopback address, so it needs a login. Set "token_file"')
