"""Every request must name a known host and be logged in. A write must also be small, and same-origin."""

import asyncio
import base64
import hmac
import ipaddress
import re
import time

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from edgewatch.collector.settings import CollectorSettings
from edgewatch.collector.web.guesses import LONGEST_WAIT_S, Guesses

MAX_BODY_BYTES = 4096

# Plotly adds its rules to an empty <style> element, and this is the hash of no text.
# It also offers styles for maps, which no page needs: those are blocked, with a line in the console.
_EMPTY_STYLE = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
_HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY_STYLE}; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_HOST = re.compile(r"([\w.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?", re.ASCII)


class Guards:
    """This ASGI middleware refuses what fails those checks, and adds the security headers to every answer."""

    def __init__(self, app: ASGIApp, settings: CollectorSettings) -> None:
        self._app = app
        self._settings = settings
        self._guesses = Guesses()
        own = settings.address[0]
        self._names = {_plain(name) for name in ("localhost", own, *settings.hosts)}
        self._on_every_address = own != "localhost" and ipaddress.ip_address(own).is_unspecified

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = None if scope["type"] == "lifespan" else await self._refusal(scope)
        await (refusal or self._app)(scope, receive, send_with_headers)

    async def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if not self._is_ours(headers.get("host", "")):
            return _error(400, 'this host name is unknown. Add it to "hosts" under [collector]')
        needs_login = self._settings.token_file and scope["path"] != "/healthz"
        if needs_login and (refusal := await self._refusal_of_login(scope, headers)):
            return refusal
        return None if scope.get("method") in ("GET", "HEAD") else _refusal_of_write(headers)

    async def _refusal_of_login(self, scope: Scope, headers: Headers) -> Response | None:
        if "authorization" in headers:
            address, now = (scope.get("client") or [""])[0], time.monotonic()
            if (wait_s := self._guesses.wait_s(address, now)) > LONGEST_WAIT_S:
                refusal = _error(429, "too many wrong tokens have come from this address. Try again shortly")
                refusal.headers["Retry-After"] = f"{wait_s:.0f}"
                return refusal
            if not (is_logged_in := self._is_logged_in(headers)):
                self._guesses.add_wrong(address, now)
            await asyncio.sleep(wait_s)
            if is_logged_in:
                return None
        refusal = _error(401, "log in with the token, as a bearer token or as any user's password")
        refusal.headers["WWW-Authenticate"] = 'Basic realm="edgewatch", charset="UTF-8"'
        return refusal

    def _is_ours(self, host: str) -> bool:
        """Check the Host header. A stranger's name for this machine would let their pages read ours."""
        if not (match := _HOST.fullmatch(host.lower())):
            return False
        name = _plain(match[1])
        try:
            return name in self._names or ipaddress.ip_address(name).is_loopback or self._on_every_address
        except ValueError:
            return False

    def _is_logged_in(self, headers: Headers) -> bool:
        scheme, _, credentials = headers.get("authorization", "").partition(" ")
        offered = credentials.strip().encode("latin-1")
        try:
            if scheme.lower() == "basic":
                offered = base64.b64decode(offered, validate=True).partition(b":")[2]
            elif scheme.lower() != "bearer":
                return False
            return bool(offered) and hmac.compare_digest(offered, self._settings.token())
        except (ValueError, OSError):
            return False


def _refusal_of_write(headers: Headers) -> Response | None:
    if _is_cross_site(headers):
        return _error(403, "another site may not write here")
    if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        return _error(415, "send Content-Type: application/json")
    # The server holds a body to its declared length, so that is all there is to check.
    length = headers.get("content-length", "0")
    if "transfer-encoding" in headers or not re.fullmatch(r"[0-9]{1,20}", length):
        return _error(411, "send a Content-Length")
    if int(length) > MAX_BODY_BYTES:
        return _error(413, f"a body may have at most {MAX_BODY_BYTES} bytes")
    return None


def _is_cross_site(headers: Headers) -> bool:
    """Return whether a browser sent this from another site.

    Browsers send Sec-Fetch-Site only over HTTPS and to loopback. Scripts send neither it nor Origin.
    """
    if site := headers.get("sec-fetch-site"):
        return site != "same-origin"
    origin = headers.get("origin")
    return origin is not None and origin.partition("://")[2].lower() != headers["host"].lower()


def _plain(name: str) -> str:
    return name.lower().strip("[]").removesuffix(".")


def _error(status: int, text: str) -> Response:
    return JSONResponse({"error": text}, status)
