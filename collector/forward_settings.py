"""This module declares the forwarders' settings. It needs none of the collector's optional dependencies."""

import re
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal

from edgewatch.transports.mqtt.settings import locate

_HTTP_URL = r"https?://[\w.:\[\]-]+([/?][!-~]*)?"
_PAGES_URL = r"https?://[\w.:\[\]-]+(/[\w./%~-]*)?"
_APPRISE_URL = r"[A-Za-z0-9]+://[^\0-\x1f]*"


@dataclass(frozen=True, kw_only=True)
class Forward:
    """These are the settings of one `[[collector.forward]]` target."""

    type: Annotated[Literal["alertmanager", "notify", "webhook"], "What kind of receiver it is."]
    url: Annotated[str | None, "An Apprise URL, Alertmanager's base URL, or the webhook's whole one."] = (
        field(default=None, repr=False)
    )
    url_file: Annotated[Path | None, "A file whose first line is the URL, in place of `url`."] = None
    token_file: Annotated[Path | None, "A file whose first line is sent as a bearer token."] = None
    username: Annotated[str | None, "The user for basic authentication."] = None
    password_file: Annotated[Path | None, "A file whose first line is that user's password."] = None
    pages_url: Annotated[
        str | None, "Where a reader reaches the collector's pages, for links. Default: from `listen`."
    ] = None
    sites: Annotated[tuple[str, ...], "Send only the alerts of these sites, by name or glob."] = ()
    nodes: Annotated[tuple[str, ...], "Send only the alerts of these nodes, by name or glob."] = ()
    series: Annotated[tuple[str, ...], "Send only the alerts on these series, by name or glob."] = ()
    severity: Annotated[Literal["warning", "critical"], "The least severity that is sent."] = "warning"
    digest_every: Annotated[timedelta, "How often `notify` sends a digest during a storm."] = timedelta(
        minutes=1
    )

    def __post_init__(self) -> None:
        for key in "url_file", "token_file", "password_file":
            if path := getattr(self, key):
                object.__setattr__(self, key, locate(key, path))
        if (self.url is None) == (self.url_file is None):
            raise ValueError('give either "url" or "url_file"')
        try:
            self.read_url()
        except OSError as error:
            raise ValueError(str(error)) from None
        self._check_login()
        if self.pages_url is not None and not re.fullmatch(_PAGES_URL, self.pages_url, re.ASCII):
            raise ValueError('"pages_url" must look like https://edge.example.org, and hold no login')
        if not timedelta(seconds=1) <= self.digest_every <= timedelta(days=1):
            raise ValueError('"digest_every" must be from "1s" to "1d"')

    def read_url(self) -> str:
        """Return the URL. Its file is read afresh, so that it can be changed without a restart.

        A bad one raises OSError, which never quotes it.
        """
        url = first_line(self.url_file) if self.url_file else self.url or ""
        which = f"the first line of {self.url_file}" if self.url_file else '"url"'
        if self.type == "notify":
            if not re.fullmatch(_APPRISE_URL, url):
                raise OSError(f"{which} must be an Apprise URL, like ntfys://ntfy.sh/TOPIC")
        elif not re.fullmatch(_HTTP_URL, url, re.ASCII):
            raise OSError(f"{which} must look like http://HOST:PORT/PATH, and hold no login")
        return url

    def _check_login(self) -> None:
        has_user = self.username is not None
        if self.type == "notify" and (self.token_file or has_user or self.password_file):
            raise ValueError('"notify" takes its login in the URL. Keep that secret with "url_file"')
        if has_user != bool(self.password_file):
            raise ValueError('"username" and "password_file" go together')
        if has_user and self.token_file:
            raise ValueError('give either "token_file" or "username", not both')
        if ":" in (self.username or ""):
            raise ValueError('"username" cannot hold ":"')


@dataclass(frozen=True, kw_only=True)
class HeartbeatSettings:
    """These are the settings under `[collector.heartbeat]`."""

    url: Annotated[str | None, "A dead-man's switch, which gets a GET while the collector is healthy."] = (
        field(default=None, repr=False)
    )
    url_file: Annotated[Path | None, "A file whose first line is the URL, in place of `url`."] = None
    every: Annotated[timedelta, "How often it gets one."] = timedelta(minutes=1)

    def __post_init__(self) -> None:
        if target := self.target():
            object.__setattr__(self, "url_file", target.url_file)
        if not timedelta(seconds=1) <= self.every <= timedelta(days=1):
            raise ValueError('"every" must be from "1s" to "1d"')

    def target(self) -> Forward | None:
        """Return the switch as a webhook, whose URL follows the same rules, or None if there is none."""
        if self.url is None and self.url_file is None:
            return None
        return Forward(type="webhook", url=self.url, url_file=self.url_file)


def first_line(path: Path) -> str:
    """Read a secret from its file. This may raise OSError."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.readline(65_536).strip()
