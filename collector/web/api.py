"""This module defines the routes of the HTTP API. docs/reference/collector-api.md describes them."""

import time
from collections.abc import Callable, Iterator
from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, Response, StreamingResponse
from starlette.routing import Route

from edgewatch.collector.causes.analyst import Analyst
from edgewatch.collector.health import Health
from edgewatch.collector.ingest.leadership import Leadership
from edgewatch.collector.storage import search
from edgewatch.collector.web import causes, export, metrics
from edgewatch.collector.web.operations import Operations, UnknownError
from edgewatch.collector.web.spans import Span
from edgewatch.transports.messages.alert import read_map
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.storage.database import StorageError

_ALERT = "/api/alerts/{site}/{node}/{id}"
_NODE = "/api/nodes/{site}/{node}"
_POINTS = 600
_MOST_POINTS = 10_000


def routes(operations: Operations, leadership: Leadership, health: Health, analyst: Analyst) -> list[Route]:
    def download(request: Request) -> Response:
        return _attachment("alerts.csv", export.as_csv(operations, request.query_params))

    def node(request: Request) -> dict[str, Any]:
        return _known(operations.node(request.path_params["site"], request.path_params["node"]), "node")

    def series(request: Request) -> list[dict[str, Any]]:
        """Describe the series that the query names, or all of the node's."""
        node(request)
        every = {each["name"]: each for each in operations.series(**request.path_params)}
        return [_known(every.get(name), "series") for name in request.query_params.getlist("series") or every]

    def history(request: Request) -> Any:
        query, names = request.query_params, [each["name"] for each in series(request)]
        span, points = Span.parse(query, time.time()), search.number("points", query.get("points") or "0")
        if not query.get("series"):
            raise ValueError("name a series, as in ?series=host.cpu.percent")
        if query.get("points") and not 1 <= points <= _MOST_POINTS:
            raise ValueError(f"points must be from 1 to {_MOST_POINTS}")
        site, name = request.path_params["site"], request.path_params["node"]
        return operations.histories(site, name, names[:1], span, int(points) or _POINTS)[names[0]]

    def download_history(request: Request) -> Response:
        chosen, span = series(request), Span.parse(request.query_params, time.time())
        site, name = request.path_params["site"], request.path_params["node"]
        return _attachment(f"{site}-{name}.csv", export.history_as_csv(operations, site, name, chosen, span))

    def watch(request: Request) -> Any:
        node(request)
        leadership.watch(Origin(**request.path_params))
        return {}

    def end_silence(request: Request) -> Any:
        operations.end_silence(**request.path_params)
        return node(request)

    def retire(request: Request) -> Any:
        if unknown := request.query_params.keys() - {"into"}:  # A misspelt `into` must not delete a history.
            raise ValueError(f"unknown parameter {min(unknown)!r}; use into")
        operations.retire(**request.path_params, into=(into := request.query_params.get("into")))
        return {"retired": "{site}/{node}".format_map(request.path_params), "into": into}

    def charted(read: Callable[..., Any], request: Request) -> Any:
        node(request)
        since = search.number("since", request.query_params.get("since") or "0")
        return read(**request.path_params, since=since)

    def report(with_details: bool) -> Response:
        """Say what is wrong. `/healthz` needs no login, so it leaves the details out."""
        subscribed = leadership.subscribed.is_set()
        body: dict[str, Any] = {"subscribed": subscribed} | (
            {"standby": True} if leadership.is_standby else {}
        )
        keys = ("cause", "summary", "detail") if with_details else ("cause", "summary")
        if problems := health.problems():
            body["problems"] = [{key: getattr(problem, key) for key in keys} for problem in problems]
        return JSONResponse(body, 503 if problems else 200)

    async def healthz(_: Request) -> Response:
        """Answer without a thread, as all of those may be waiting for a frozen database."""
        return report(with_details=False)

    def scrape(_: Request) -> Response:
        return Response(metrics.exposition(operations, leadership, health), media_type=metrics.CONTENT_TYPE)

    def action(name: str, act: Callable[..., None], *keys: str) -> Route:
        def carry_out(request: Request, body: bytes) -> Any:
            fields = _fields(body) if keys else {}
            act(**request.path_params, **{key: fields.get(key) for key in keys})
            return operations.alert(**request.path_params)

        async def endpoint(request: Request) -> Response:
            return await run_in_threadpool(_answer, carry_out, request, await request.body())

        return Route(f"{_ALERT}/{name}", endpoint, methods=["POST"])

    return [
        _get("/api/alerts", lambda request: operations.alerts(request.query_params)),
        _get("/api/alerts.csv", download),
        _get(_ALERT, lambda request: _known(operations.alert(**request.path_params), "alert")),
        action("acknowledge", operations.acknowledge),
        action("verdict", operations.judge, "verdict"),
        action("silence", operations.silence, "seconds"),
        _get("/api/causes", lambda _: causes.describe(analyst.result)),
        _get("/api/nodes", lambda _: {"nodes": operations.fleet()}),
        _get(_NODE, node),
        _write("DELETE", _NODE, retire),
        _write("DELETE", f"{_NODE}/silences/{{id}}", end_silence),
        _write("POST", f"{_NODE}/watch", watch),
        _get(f"{_NODE}/series", lambda request: {"series": series(request)}),
        _get(f"{_NODE}/history", history),
        _get(f"{_NODE}/history.csv", download_history),
        _get(f"{_NODE}/vitals", lambda request: charted(operations.vitals, request)),
        _get(f"{_NODE}/peers", lambda request: charted(operations.peers, request)),
        _get("/api/health", lambda _: report(with_details=True)),
        _get("/metrics", scrape),
        Route("/healthz", healthz),
    ]


def _get(path: str, view: Callable[[Request], Any]) -> Route:
    return Route(path, lambda request: _answer(view, request))


def _write(method: str, path: str, view: Callable[[Request], Any]) -> Route:
    return Route(path, lambda request: _answer(view, request), methods=[method])


def _attachment(name: str, lines: Iterator[str]) -> Response:
    return StreamingResponse(
        export.whole_or_marked(lines),
        200,
        {"Content-Disposition": f'attachment; filename="{name}"'},
        "text/csv",
    )


def _answer(view: Callable[..., Any], *arguments: Any) -> Response:
    """Call a view, and turn its result or its error into a response."""
    try:
        result = view(*arguments)
    except ValueError as error:
        return JSONResponse({"error": str(error)}, 400)
    except UnknownError as error:
        return JSONResponse({"error": str(error)}, 404)
    except StorageError as error:
        return JSONResponse({"error": f"the database cannot be used: {error}"}, 503)
    return result if isinstance(result, Response) else JSONResponse(result)


def _known(found: dict[str, Any] | None, kind: str) -> dict[str, Any]:
    if found is None:
        raise UnknownError(f"there is no such {kind}")
    return found


def _fields(body: bytes) -> dict[Any, Any]:
    try:
        return read_map(body)
    except ValueError:
        raise ValueError("the body must be a JSON object") from None
