"""This module makes the HTTP requests to webhooks and to Alertmanager."""

import base64
import contextlib
import http.client
import json
import time
from collections.abc import Iterator, Mapping
from email.utils import parsedate_to_datetime
from urllib.parse import urlsplit

import structlog

from edgewatch.collector.forward_settings import Forward, first_line
from edgewatch.collector.forwarding.destination import TIMEOUT_S
from edgewatch.collector.forwarding.redaction import redacted

log = structlog.get_logger()

_PERMANENT_REFUSALS = (400, 413, 422)
"""These statuses mean that the receiver will never take this body. Any other failure is retried."""
_LONGEST_WAIT_S = 3600.0
"""`Retry-After` is obeyed up to this long, so that one wrong answer cannot stop alerts for days."""
_REPLY_BYTES = 65_536


class RejectedError(OSError):
    """The receiver will never take this body."""


class BusyError(OSError):
    """The receiver asked for a pause of `wait_s`."""

    def __init__(self, problem: str, wait_s: float) -> None:
        super().__init__(problem)
        self.wait_s = wait_s


class Endpoint:
    """Redirects are not followed, so a login goes to the configured host alone."""

    def __init__(self, target: Forward, api: str = "") -> None:
        """With `api`, the target's URL is a base, and may itself end in a resource of that API."""
        self._target = target
        self._api = api
        with self._connection(target.read_url()) as connection:
            self.host = f"{connection.host}:{connection.port}"
            """Only this much of the URL may be shown, as a webhook's path is often a secret."""

    def connect(self) -> None:
        with self._connection(self._target.read_url()) as connection:
            connection.connect()

    def request(
        self, method: str, resource: str = "", body: object = None, more: Mapping[str, str] | None = None
    ) -> str:
        """Return the start of the answer to a GET."""
        url = self._target.read_url()
        parts = urlsplit(url)
        path = parts.path or "/"
        if self._api:
            path = path.rstrip("/").partition(self._api)[0] + self._api + resource
        query = f"?{parts.query}" if parts.query else ""
        headers = {"Content-Type": "application/json", "User-Agent": "edgewatch"}
        login, secret = self._login()
        if login:
            headers["Authorization"] = login
        with self._connection(url) as connection:
            payload = None if body is None else json.dumps(body)
            connection.request(method, path + query, payload, {**headers, **(more or {})})
            response = connection.getresponse()
            if 200 <= response.status < 300:
                return _reply(response) if method == "GET" else ""
            reply = redacted(_reply(response), parts.path + query, secret, login.partition(" ")[2])
        problem = f"it answered {response.status}" + (f": {reply}" if reply else "")
        if response.status in _PERMANENT_REFUSALS:
            raise RejectedError(problem)
        if wait_s := retry_after_s(response.headers.get("Retry-After", ""), time.time()):
            raise BusyError(problem, wait_s)
        raise OSError(problem)

    def log_rejection(self, error: RejectedError) -> None:
        log.error("the receiver rejected alerts, which are not sent again", to=self.host, cause=str(error))

    @contextlib.contextmanager
    def _connection(self, url: str) -> Iterator[http.client.HTTPConnection]:
        kind = http.client.HTTPSConnection if url.startswith("https") else http.client.HTTPConnection
        try:
            with contextlib.closing(kind(urlsplit(url).netloc, timeout=TIMEOUT_S)) as connection:
                yield connection
        except OSError:  # A bad certificate is a ValueError as well.
            raise
        except (http.client.InvalidURL, ValueError, OverflowError):
            raise OSError("the URL has no valid host and port") from None
        except http.client.HTTPException as error:  # Its message may quote the request.
            raise OSError(f"it gave no HTTP answer ({type(error).__name__})") from None

    def _login(self) -> tuple[str, str]:
        """Return the value of the Authorization header, and the secret in it."""
        if self._target.password_file:
            password = first_line(self._target.password_file)
            pair = base64.b64encode(f"{self._target.username}:{password}".encode()).decode()
            return f"Basic {pair}", password
        if self._target.token_file:
            token = first_line(self._target.token_file)
            if not (token.isascii() and token.isprintable()):
                raise OSError(f"{self._target.token_file} must hold a token of printable ASCII")
            return f"Bearer {token}", token
        return "", ""


def retry_after_s(header: str, now: float) -> float:
    """Return the pause that a `Retry-After` asks for, as seconds or a date (RFC 9110, 10.2.3), or else 0."""
    try:
        is_number = header.strip().replace(".", "", 1).isdecimal()
        wait_s = float(header) if is_number else parsedate_to_datetime(header).timestamp() - now
    except (ValueError, OverflowError):
        return 0.0
    return min(max(wait_s, 0.0), _LONGEST_WAIT_S)


def _reply(response: http.client.HTTPResponse) -> str:
    """Return the start of an answer's body. The status stands even if that cannot be read."""
    try:
        return response.read(_REPLY_BYTES).decode(errors="replace")
    except (OSError, http.client.HTTPException):
        return ""
