"""This module renders the pages. Each is whole as sent; the script refreshes it, and adds its charts."""

import heapq
import time
from collections import Counter, defaultdict
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from edgewatch.collector.causes.analyst import Analyst
from edgewatch.collector.health import Health, storage_problem
from edgewatch.collector.web import causes
from edgewatch.collector.web.charts import Chart, context_chart, named_series, series_chart
from edgewatch.collector.web.maps import lay_out
from edgewatch.collector.web.operations import Operations
from edgewatch.collector.web.spans import PRESETS, Span
from edgewatch.transports.messages.quantities import about, duration, exact, reading
from edgewatch.transports.messages.topics import WHOLE_SITE, Origin

_PAGE = 50
_HISTORY = 20
_MOST_MARKS = 300
_MOST_SPOTS = 2000
_RECENT = 5
"""The home page lists this many episodes. More would push the nodes off the first screen."""
_RECENT_S = 86_400
"""A node's card tells of a fault for this long after it began."""
_MOST_COUNTED = 100
"""A node's page sorts this many episodes to its series. More would reach further back, on a slower page."""
_MOST_WITH_VALUES = 12
"""The home page has values for this many nodes, each at the cost of a query and some height."""
_MOST_CHARTS = 12
"""One request gets at most this many charts. static/charts.js asks for no more."""
_POINTS = 360
"""A chart has at most this many points. More would show finer detail, and be slower to read and draw."""
_STALE_S = 300
"""A value that is older than this is shown with its age."""
_AROUND_ALERT_S = 3600
_FACTS = ("detector", "value", "expected", "measured", "usual", "unit", "feature", "segment", "ended")
_FIRST_DATE_S = 1e8
_LAST_DATE_S = 2e11


class Pages:
    """This serves the pages of the fleet, of the list of alerts, of one alert, of one node and of causes."""

    def __init__(self, operations: Operations, health: Health, analyst: Analyst, plotly_url: str) -> None:
        self._analyst = analyst
        self._health = health
        self._operations = operations
        self._templates = Environment(
            loader=PackageLoader("edgewatch.collector.web"),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            auto_reload=False,
        )
        self._templates.globals["plotly_url"] = plotly_url
        self._templates.filters |= {
            "date": _date,
            "duration": _duration,
            "reading": _reading,
            "lasted": _lasted,
        }
        for name in self._templates.list_templates():  # Or the first visitor would wait for them to compile.
            self._templates.get_template(name)

    def routes(self) -> list[Route]:
        return [
            Route("/", self._fleet),
            Route("/alerts", self._alerts),
            Route("/alerts/{site}/{node}/{id}", self._alert),
            Route("/causes", self._causes),
            Route("/nodes/{site}/{node}", self._node),
            Route("/nodes/{site}/{node}/charts", self._charts),
        ]

    def not_found(self, request: Request, _: Exception) -> Response:
        if request.url.path.startswith("/api/"):
            return JSONResponse({"error": "not found"}, 404)
        return self._render("missing", 404)

    def unavailable(self, request: Request, error: Exception) -> Response:
        if request.url.path.startswith("/api/"):
            return JSONResponse({"error": f"the database cannot be used: {error}"}, 503)
        problems = self._health.problems() or [storage_problem(str(error))]
        return self._render("unavailable", 503, problems=problems)

    def _fleet(self, request: Request) -> Response:
        only = request.query_params.get("site")
        nodes = [node for node in self._operations.fleet() if only in (None, node["site"])]
        if only is not None and not nodes:
            raise HTTPException(404)
        sites: dict[str, list[dict[str, Any]]] = {}  # The nodes come worst first, and so do their sites.
        for node in nodes:
            sites.setdefault(node["site"], []).append(node)
        counts = Counter(node["condition"] for node in nodes)
        of_sites = self._operations.open_episodes(only, WHOLE_SITE, _PAGE)
        recent = self._operations.episodes({"site": only or "", "limit": str(_RECENT)})["episodes"]
        others = [each for each in recent if not (each["open"] and each["node"] == WHOLE_SITE)]
        faults = self._operations.last_faults(time.time() - _RECENT_S)
        for node in nodes:
            node["last_fault"] = faults.get(Origin(node["site"], node["node"]))
        notable = heapq.nlargest(_MOST_WITH_VALUES, nodes, key=lambda node: node["last_fault"] or 0)
        for node in notable:
            node["series"] = self._operations.series(node["site"], node["node"])
        placed = [node | dict(zip("xy", node["position"], strict=True)) for node in nodes if node["position"]]
        return self._render(
            "fleet",
            sites=sites,
            counts=counts,
            only=only,
            recent=of_sites + sorted(others, key=lambda episode: not episode["open"]),
            silenced=[node for node in nodes if node["silences"]][:_HISTORY],
            notable=[node for node in notable if node["series"]] if len(nodes) > len(notable) else None,
            placed={node["site"] for node in placed},
            plan=lay_out(placed[:_MOST_SPOTS]) if len(sites) == 1 else None,
        )

    def _alerts(self, request: Request) -> Response:
        query = {key: text.strip() for key, text in request.query_params.items() if text.strip()}
        filters = {key: text for key, text in query.items() if key not in ("cursor", "limit")}
        try:
            found, error = self._operations.episodes({"limit": str(_PAGE)} | query), None
        except ValueError as cause:
            found, error = {"episodes": [], "next": None}, str(cause)
        return self._render(
            "alerts",
            400 if error else 200,
            alerts=found["episodes"],
            error=error,
            filters=filters,
            is_first="cursor" not in query,
            older=found["next"] and urlencode(query | {"cursor": found["next"]}),
        )

    def _causes(self, _: Request) -> Response:
        return self._render("causes", result=causes.describe(self._analyst.result))

    def _alert(self, request: Request) -> Response:
        path = request.path_params
        if (alert := self._operations.alert(path["site"], path["node"], path["id"])) is None:
            raise HTTPException(404)
        node = self._operations.node(path["site"], path["node"])
        is_reachable = node is not None and node["condition"] != "silent"
        chart, plan = context_chart(alert), lay_out(alert["cluster"] or ())
        is_own = self._operations.is_own(alert["id"])
        if is_own and node and not plan:
            span = Span(alert["time"] - _AROUND_ALERT_S, alert["time"] + _AROUND_ALERT_S, "2h")
            marked = [alert] if alert["state"] == "firing" else []
            (chart,) = self._series_charts(
                path["site"], path["node"], [alert["series"]], marked, span
            ).values()
        incident = "{}-{}".format(alert["id"].partition("-")[0], alert["episode"])
        return self._render(
            "alert",
            alert=alert,
            chart=chart,
            plan=plan,
            facts=_facts(alert),
            is_own=is_own,
            is_reachable=is_reachable,
            node=node,
            members=self._operations.members(path["site"], incident) if "members" in alert else None,
        )

    def _node(self, request: Request) -> Response:
        """Show a node's series, or only the one that the query names. The script fetches the charts."""
        site, name = request.path_params["site"], request.path_params["node"]
        node, only = self._operations.node(site, name), request.query_params.get("series")
        every = self._operations.series(site, name) if node else []
        series = [each for each in every if only in (None, each["name"])]
        if node is None or (only is not None and not series):
            raise HTTPException(404)
        now = _now_at(node)
        try:
            span, error = Span.parse(request.query_params, now), None
        except ValueError as cause:
            span, error = Span.parse({}, now), str(cause)
        query = {"site": site, "node": name, "series": only or "", "limit": str(_MOST_COUNTED)}
        recent = self._operations.episodes(query)["episodes"]
        still_open = self._operations.open_episodes(site, name, _MOST_COUNTED)
        ended = [episode for episode in recent if not episode["open"]]
        by_series = defaultdict(list)
        for episode in still_open + [each for each in ended if span.since <= each["began"] <= span.until]:
            for each in named_series(episode):
                by_series[each].append(episode)
        return self._render(
            "node",
            400 if error else 200,
            node=node,
            series=series,
            only=only,
            by_series=by_series,
            still_open=[each for each in still_open if only in (None, *named_series(each))][:_HISTORY],
            ended=ended[:_HISTORY],
            span=span,
            error=error,
            presets=PRESETS,
            node_now=now,
            stale_s=_STALE_S,
        )

    def _charts(self, request: Request) -> Response:
        """Give the charts of the series that are in view on a node's page."""
        site, name, query = request.path_params["site"], request.path_params["node"], request.query_params
        if (node := self._operations.node(site, name)) is None:
            raise HTTPException(404)
        try:
            span = Span.parse(query, _now_at(node))
        except ValueError as error:
            return JSONResponse({"error": str(error)}, 400)
        wanted = query.getlist("series")[:_MOST_CHARTS]
        filters = {"site": site, "node": name, "state": "firing", "limit": str(_MOST_MARKS)}
        alerts = self._operations.alerts(filters | {"since": str(span.since), "until": str(span.until)})
        names = [each["name"] for each in self._operations.series(site, name) if each["name"] in wanted]
        return JSONResponse(self._series_charts(site, name, names, alerts["alerts"], span))

    def _series_charts(
        self, site: str, node: str, names: list[str], alerts: list[dict[str, Any]], span: Span
    ) -> dict[str, Chart | None]:
        own = self._operations.histories(site, node, names, span, _POINTS)
        peers = self._operations.peers(site, node, span.since, span.until, names)
        return {name: series_chart(name, own[name], alerts, span, peers.get(name)) for name in names}

    def _render(self, page: str, status: int = 200, **values: Any) -> Response:
        template = self._templates.get_template(f"{page}.html")
        values.setdefault("problems", self._health.problems())
        values["failing_receivers"] = self._health.receiver_failures.current().values()
        return HTMLResponse(template.render(values, page=page, now=time.time()), status)


def _facts(alert: dict[str, Any]) -> dict[str, str]:
    """Write an alert's fields, with its numbers as precise as in its sentence."""
    facts = {key: str(alert[key]) for key in _FACTS if alert.get(key) is not None}
    for key, other, write in (
        ("value", "expected", reading),
        ("expected", "value", about),
        ("measured", "usual", about),
        ("usual", "measured", about),
    ):
        if key in facts:
            facts[key] = write(alert[key], alert.get(other) or 0.0)
    return facts | {"score": f"{alert['score']:.3g}", "id": alert["id"]}


def _now_at(node: dict[str, Any]) -> float:
    """Return the present by a node's clock. One that seems only a little behind may just be late."""
    ahead_s: float = 0 if -_STALE_S < node["ahead_s"] < 0 else node["ahead_s"]
    return min(max(time.time() + ahead_s, 0) + 1, _LAST_DATE_S)


def _reading(value: float) -> str:
    """Write a latest value with four digits. A larger one keeps a tenth, or its whole part."""
    if abs(value) < 1000:
        return exact(float(f"{value:.4g}"))
    return exact(round(value, 1 if abs(value) < 10_000 else 0))


def _date(unix_s: float) -> str | None:
    """Format a time in UTC, for the script to make local. Return None if the node's clock gave no date."""
    if not _FIRST_DATE_S < unix_s < _LAST_DATE_S:
        return None
    return datetime.fromtimestamp(unix_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _lasted(seconds: float) -> str:
    return duration(max(seconds, 0))


def _duration(seconds: float) -> str:
    for unit, length_s in ("day", 86_400), ("hour", 3600), ("minute", 60):
        if (count := int(seconds // length_s)) > 0:
            return f"{count} {unit}{'s' * (count > 1)}"
    return "under a minute"
