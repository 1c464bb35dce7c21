"""The HTTP API."""

from collections.abc import Callable, Mapping

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.routing import Route

from collector.fleet import Fleet
from collector.store import FILTERS, Store
from transports.text import reason

DEFAULT_LIMIT, MAX_LIMIT = 100, 1000
_NUMBERS = ("since", "until", "cursor", "limit")


def _parse(query: Mapping[str, str]) -> tuple[dict[str, str | float], int]:
    filters: dict[str, str | float] = {}
    for name, text in query.items():
        if name not in FILTERS and name != "limit":
            raise ValueError(f"unknown parameter {name!r}; use limit, {', '.join(FILTERS)}")
        try:
            filters[name] = float(text) if name in _NUMBERS else text
        except ValueError:
            raise ValueError(f"{name} must be a number") from None
    limit = float(filters.pop("limit", DEFAULT_LIMIT))
    if not limit >= 1:
        raise ValueError("limit must be 1 or more")
    return filters, int(min(limit, MAX_LIMIT))


def application(store: Store, fleet: Fleet, is_subscribed: Callable[[], bool]) -> Starlette:
    def alerts(request: Request) -> Response:
        try:
            filters, limit = _parse(request.query_params)
        except ValueError as error:
            return JSONResponse({"error": str(error)}, 400)
        rows = store.alerts(filters, limit + 1)
        page = [
            alert.to_map() | origin._asdict() | {"reason": reason(alert)} for _, origin, alert in rows[:limit]
        ]
        return JSONResponse({"alerts": page, "next": str(rows[limit - 1][0]) if len(rows) > limit else None})

    def health(_: Request) -> Response:
        subscribed = is_subscribed()
        return JSONResponse({"subscribed": subscribed}, 200 if subscribed else 503)

    return Starlette(
        routes=[
            Route("/", lambda _: RedirectResponse("/api/alerts")),
            Route("/api/alerts", alerts),
            Route("/api/nodes", lambda _: JSONResponse({"nodes": fleet.describe()})),
            Route("/healthz", health),
        ]
    )
