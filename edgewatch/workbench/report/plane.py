"""These charts show the samples of several series on the relative distance plane.

Two samples are the references. Every other is drawn where its distances to both are exact, however many
series there are. Its distances to the rest may be longer than they look, but never shorter.

This follows Somorjai, Demko and Mandelzweig, "Outlier Detection in High-Dimensional Data - Using Exact
Mapping to a Relative Distance Plane" (2005).
"""

import numpy as np

from edgewatch.detectors.kernels import Matrix, Vector
from edgewatch.workbench.report.html import BLUE, RED, Json, chart, grid, tag
from edgewatch.workbench.report.signals import moment
from edgewatch.workbench.sketch import Sketch
from edgewatch.workbench.sketch.cloud import Cloud

_NOTE = (
    "This is the relative distance plane. Each dot is a sample of all the series, drawn at its true distance "
    "from both diamonds, in standard deviations of the normal samples. Red is a score of 1 or more. "
    "Dots that lie apart differ, and dots that lie together may differ too."
)


def to_plane(points: Matrix, first: Vector, second: Vector) -> Matrix:
    """Return the paper's S and T, which put `first` at the origin and `second` on the S axis."""
    direction = (second - first) / (np.linalg.norm(second - first) or 1.0)
    along = (points - first) @ direction
    return np.column_stack([along, np.linalg.norm(points - first - np.outer(along, direction), axis=1)])


def plane(cloud: Cloud, sketch: Sketch) -> str:
    """Draw the spread of the samples and, if there are anomalies, the way to the worst."""
    rows = np.vstack([cloud.normal, cloud.anomalies])
    if not len(rows):
        return tag("p", "The model scored no samples.")
    usual = slice(len(cloud.normal) or None)
    points = _standardised(rows[:, 2:], usual)
    typical = int(np.linalg.norm(points[usual], axis=1).argmin())
    end = _furthest(points[usual], typical)
    views = [{"one end": end, "the other end": _furthest(points[usual], end)}]
    if len(cloud.anomalies):
        views.append({"typical": typical, "highest score": int(rows[:, 1].argmax())})
    labels = np.array([f"{moment(sketch, time)}<br>score {score:.3g}" for time, score in rows[:, :2]], object)
    note = _NOTE + " Of a long recording, an even sample is drawn." * (not cloud.is_whole)
    return tag("p", note) + grid((_chart(points, rows[:, 1] >= 1, labels, view) for view in views), 26)


def _standardised(points: Matrix, usual: slice) -> Matrix:
    """A series that is constant in the usual samples is scaled by how much it varies in all."""
    offsets = points - np.median(points[usual], axis=0)
    scale = offsets[usual].std(axis=0)
    scale = np.where(scale > 0, scale, offsets.std(axis=0))
    return np.asarray(offsets / np.where(scale > 0, scale, 1.0), np.float64)


def _furthest(points: Matrix, index: int) -> int:
    return int(np.linalg.norm(points - points[index], axis=1).argmax())


def _chart(points: Matrix, is_anomaly: np.ndarray, labels: np.ndarray, references: dict[str, int]) -> str:
    indices = list(references.values())
    flat = to_plane(points, *points[indices]).round(4)

    def dots(name: str, chosen: np.ndarray | list[int], marker: Json) -> Json:
        x, y = flat[chosen].T
        hover = {"hovertext": labels[chosen].tolist(), "hoverinfo": "text"}
        return {"name": name, "x": x, "y": y, "mode": "markers", "marker": marker} | hover

    diamonds = dots("reference", indices, {"color": "#111827", "symbol": "diamond-open", "size": 11})
    diamonds |= {"mode": "markers+text", "text": list(references), "textposition": "bottom center"}
    data = [
        dots("normal", ~is_anomaly, {"color": BLUE, "size": 4, "opacity": 0.5}),
        dots("anomaly", is_anomaly, {"color": RED, "size": 5}),
        diamonds | {"cliponaxis": False},
    ]
    axes = {
        "xaxis": {"title": {"text": "along the line between the references"}, "zeroline": False},
        "yaxis": {"title": {"text": "away from that line"}, "zeroline": False, "scaleanchor": "x"},
    }
    return chart(data, axes, 400)
