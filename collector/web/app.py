"""This module builds the web application: the pages beside the API, and the guards around both."""

from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from starlette.applications import Starlette
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import FileResponse
from starlette.routing import BaseRoute, Route
from starlette.types import ASGIApp, Receive, Scope, Send

from edgewatch.collector.causes.analyst import Analyst
from edgewatch.collector.health import Health
from edgewatch.collector.settings import CollectorSettings
from edgewatch.collector.web.guards import Guards
from edgewatch.collector.web.operations import Operations
from edgewatch.collector.web.pages import Pages
from edgewatch.transports.storage.database import StorageError

_STATIC = Path(__file__).with_name("static")
_WITHOUT_DATABASE = ("/healthz", "/api/health", "/metrics", "/static/")


def application(
    operations: Operations,
    health: Health,
    analyst: Analyst,
    api_routes: Sequence[BaseRoute],
    settings: CollectorSettings,
) -> ASGIApp:
    plotly = metadata.distribution("plotly")  # Importing plotly to find it would cost memory.
    plotly_url = f"/static/plotly-{plotly.version}.js"
    plotly_file = Path(str(plotly.locate_file("plotly/package_data/plotly.min.js")))
    pages = Pages(operations, health, analyst, plotly_url)
    routes = [
        *api_routes,
        *pages.routes(),
        _file(plotly_url, plotly_file, "max-age=31536000, immutable"),
        *(_file(f"/static/{path.name}", path, "no-cache") for path in _STATIC.iterdir()),
    ]
    app = Starlette(routes=routes, exception_handlers={404: pages.not_found, StorageError: pages.unavailable})

    async def unless_stalled(scope: Scope, receive: Receive, send: Send) -> None:
        """Answer at once what would otherwise wait for a frozen database."""
        if scope["type"] == "http" and health.is_stalled and not scope["path"].startswith(_WITHOUT_DATABASE):
            await pages.unavailable(Request(scope), StorageError("it does not answer"))(scope, receive, send)
        else:
            await app(scope, receive, send)

    return Guards(GZipMiddleware(unless_stalled, compresslevel=3), settings)


def _file(url: str, path: Path, caching: str) -> Route:
    return Route(url, lambda _: FileResponse(path, headers={"Cache-Control": caching}))
