"""What the charts show, as plain data. static/page.js gives it its look."""

from collections.abc import Mapping, Sequence
from typing import Any

Chart = dict[str, Any]


def context_chart(alert: Mapping[str, Any]) -> Chart | None:
    """The samples around an alert, against seconds from it."""
    context = alert["context"]
    if not context or not context["values"]:
        return None
    x, y, anomalous = context["offsets"], context["values"], set(context["anomalous"])
    chart = {"x": x, "y": y, "red": [value if k in anomalous else None for k, value in enumerate(y)]}
    if context["expected"]:
        low, high = context["expected"]
        chart["band"] = {"x": [min(x), max(x)], "low": [low, low], "high": [high, high]}
    return chart | {"unit": alert.get("unit") or ""}


def vitals_charts(
    vitals: Mapping[str, Mapping[str, Sequence[float]]], alerts: Sequence[Mapping[str, Any]], since: float
) -> dict[str, Chart]:
    """A chart a series, against Unix time, marked with the alerts that name it."""
    firing = [alert for alert in alerts if alert["state"] == "firing" and alert["time"] >= since]
    return {
        series: {
            "dates": True,
            "x": points["times"],
            "y": points["mean"],
            "band": {"x": points["times"], "low": points["low"], "high": points["high"]},
            "marks": [
                _mark(alert, series, points)
                for alert in firing
                if series in (alert["series"], *(alert.get("related") or ()))
            ],
        }
        for series, points in sorted(vitals.items())
        if points["times"]
    }


def _mark(alert: Mapping[str, Any], series: str, points: Mapping[str, Sequence[float]]) -> dict[str, Any]:
    """At the alert's own value if it has one for this series, else on the line."""
    value = alert["value"] if alert["series"] == series else None
    if value is None:
        times = points["times"]
        value = points["mean"][min(range(len(times)), key=lambda k: abs(times[k] - alert["time"]))]
    url = "/alerts/{site}/{node}/{id}".format_map(alert)
    return {"x": alert["time"], "y": value, "text": alert["reason"], "url": url}
