"""These charts show a recording's alerts, scores and series against time."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from edgewatch.detectors.kernels import Vector
from edgewatch.transports.messages.sentences import reason
from edgewatch.workbench.report.html import (
    AMBER,
    BLUE,
    GREEN,
    RED,
    Json,
    chart,
    linked,
    table,
    tag,
    text,
)
from edgewatch.workbench.sketch import Sketch

_FIRST_DATE_S, _LAST_DATE_S = 1e8, 2e11  # A smaller time counts from the start of a recording.
_SCORE_TICKS = (0, 0.5, 1, 3, 10, 30, 100, 300, 1000)
_MOST_INCIDENTS = 500
_GAP_STEPS = 20
"""A line breaks at a gap of this many usual steps. Fewer shows shorter outages, but chops uneven series."""
_TICKS = {"zeroline": False, "ticks": "outside", "tickcolor": "#ddd"}
_UNJUDGED = "#b8bdc7"


def headline(sketch: Sketch) -> str:
    alerts = f"{sketch.firing:,} firing alert{'s' * (sketch.firing != 1)}"
    return f"{sketch.rows:,} rows, {len(sketch.names):,} series, {alerts}"


def moment(sketch: Sketch, seconds: float) -> str:
    if _is_dated(sketch):
        return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S}"
    return f"{seconds:.3f} s"


def alerts(sketch: Sketch) -> str:
    if not sketch.alerts:
        return tag("p", "No alerts.")
    rows = [["time (UTC)" if _is_dated(sketch) else "time", "row", "state", "detector", "score", "reason"]]
    for row, alert in sketch.alerts:
        when = moment(sketch, alert.time)
        state = alert.state + " (false)" * (alert.state == "firing" and row in sketch.false_rows)
        rows.append([when, str(row), state, alert.detector, f"{alert.score:.4g}", reason(alert)])
    listed = sum(alert.state == "firing" for _, alert in sketch.alerts)
    note = f"The first {listed:,} of {sketch.firing:,} firing alerts; edgewatch replay prints them all."
    return table(rows, is_prose=True) + tag("p", note) * (listed < sketch.firing)


def time_charts(sketch: Sketch, most_series: int) -> str:
    """Draw the scores and the series, with those that alerted first. With several series, the scores lead."""
    columns = sketch.ranked()[:most_series]
    notes = ["Red marks a score of 1 or more, and a triangle an alert. Drag to zoom; double-click to return."]
    if sketch.incidents:
        notes.append("Incidents are green if found, and amber if missed.")
    if sketch.judged_from is not None:
        notes.append("The grey part is not judged.")
    if sketch.signal.width > 2:
        notes.append(f"Of every {sketch.signal.width:,} rows, the lowest and the highest are drawn.")
    if len(columns) < len(sketch.names):
        notes.append(
            f"{len(columns)} of {len(sketch.names):,} series are shown; choose others with --columns."
        )
    series = [
        tag("h3", sketch.names[k]) + _signal(sketch, k, 300 if len(columns) == 1 else 150) for k in columns
    ]
    scores = tag("h3", "Highest score") + _scores(sketch)
    return tag("p", " ".join(notes)) + linked([*series, scores] if len(series) == 1 else [scores, *series])


def _signal(sketch: Sketch, column: int, height: int) -> str:
    times, values = sketch.signal.points(column)
    if len(times) > 2:  # Break the line where the series was silent.
        steps = np.diff(times)
        gaps = np.flatnonzero(steps > _GAP_STEPS * np.quantile(steps, 0.9)) + 1
        times, values = np.insert(times, gaps, times[gaps]), np.insert(values, gaps, np.nan)
    line = {"mode": "lines" if len(times) > 1 else "markers", "line": {"color": BLUE, "width": 1}}
    red = {"mode": "markers", "marker": {"color": RED, "size": 4}}
    data = [
        _trace(sketch, times, values) | line,
        _trace(sketch, *sketch.anomalies.points(column)) | red,
        _flags(sketch, sketch.names[column]),
    ]
    layout = _layout(sketch) | {"showlegend": False, "margin": {"l": 70, "r": 15, "t": 8, "b": 42}}
    return chart(data, layout, height)


def _scores(sketch: Sketch) -> str:
    """Scores run from 0 to 1,000 and matter most near 1, so the axis is log(1 + score)."""
    data = []
    top = 1.5
    for detector, peaks in sketch.scores.items():
        times, scores = peaks.points(0)
        top = max(top, scores.max(initial=0))
        hover = {"customdata": scores.round(3), "hovertemplate": "%{x}<br>%{customdata}"}
        style = {"name": text(detector), "mode": "lines", "line": {"width": 1}}
        data.append(_trace(sketch, times, np.log1p(scores).round(4)) | hover | style)
    level = {"name": "alarm level", "mode": "lines", "line": {"color": RED, "width": 1, "dash": "dash"}}
    data.append(_trace(sketch, np.array(sketch.span), np.log1p([1, 1])) | level)
    ticks = [tick for tick in _SCORE_TICKS if top < 10 or tick != 0.5]
    layout = _layout(sketch)
    layout["yaxis"] |= {"tickvals": np.log1p(ticks), "ticktext": ticks, "range": [0, 1.12 * np.log1p(top)]}
    return chart([*data, _flags(sketch, None)], layout, 230)


def _flags(sketch: Sketch, series: str | None) -> Json:
    """Mark the alerts that name a series, or all of them, along the top of a chart."""
    firing = [
        alert
        for _, alert in sketch.alerts
        if alert.state == "firing" and series in (None, alert.series, *alert.related)
    ]
    return _trace(sketch, np.array([alert.time for alert in firing]), np.full(len(firing), 0.96)) | {
        "name": "alert",
        "yaxis": "y2",
        "mode": "markers",
        "marker": {"color": RED, "symbol": "triangle-down", "size": 9},
        "hovertext": [text(reason(alert)) for alert in firing],
        "hoverinfo": "x+text",
    }


def _layout(sketch: Sketch) -> Json:
    spans = [(start, end, GREEN if is_found else AMBER) for start, end, is_found in sketch.incidents]
    if sketch.judged_from is not None:
        spans.insert(0, (sketch.span[0], sketch.judged_from, _UNJUDGED))
    shapes = [
        {"type": "rect", "x0": _x(sketch, start), "x1": _x(sketch, end), "yref": "paper", "y0": 0, "y1": 1}
        | {"layer": "below", "opacity": 0.22, "fillcolor": colour, "line": {"color": colour, "width": 2}}
        for start, end, colour in spans[:_MOST_INCIDENTS]
    ]
    axis: Json = {"type": "date"} if _is_dated(sketch) else {"type": "linear", "ticksuffix": " s"}
    if sketch.span[0] < sketch.span[1]:
        axis["range"] = _x(sketch, np.array(sketch.span))
    return {
        "xaxis": axis | _TICKS,
        "yaxis": _TICKS | {"exponentformat": "SI"},
        "yaxis2": {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True},
        "shapes": shapes,
    }


def _trace(sketch: Sketch, times: Vector, values: Vector) -> Json:
    return {"x": _x(sketch, times), "y": values, "hoverinfo": "x+y"}


def _x(sketch: Sketch, seconds: Any) -> Any:
    """Dates go as text, since Plotly would show a number in the browser's time zone."""
    if not _is_dated(sketch):
        return seconds
    moments = np.round(np.asarray(seconds) * 1000).astype("datetime64[ms]")
    return np.datetime_as_string(moments, "auto").tolist()


def _is_dated(sketch: Sketch) -> bool:
    return bool(sketch.span[0] > _FIRST_DATE_S and sketch.span[1] < _LAST_DATE_S)
