"""These charts show a model of a cycle in its feature space, with traces running through it."""

from collections.abc import Mapping
from itertools import combinations, product

import numpy as np

from edgewatch.detectors.kernels import Matrix
from edgewatch.detectors.trajectory.box import BoxModel
from edgewatch.detectors.trajectory.dtw import DtwModel
from edgewatch.detectors.trajectory.gecko import GeckoModel
from edgewatch.detectors.trajectory.model import TrajectoryModel
from edgewatch.detectors.trajectory.path import PathModel
from edgewatch.workbench.report.html import GREEN, PALETTE, RED, Json, chart, grid, tag, text
from edgewatch.workbench.sketch.trail import Trail

_MOST_VIEWS = 4

View = list[int]
"""A view lists the features that a chart has as its axes."""


def space(model: TrajectoryModel, trails: Mapping[str, Trail]) -> str:
    """Draw three features to a chart.

    A model of two features is drawn flat, and a model of one against time.
    """
    count = len(model.feature)
    starts = sorted({min(start, max(count - 3, 0)) for start in range(0, count, 3)})[:_MOST_VIEWS]
    views = [list(range(start, min(start + 3, count))) for start in starts]
    notes = ["The model is green. Red points have a score of 1 or more, which sums the latest distances."]
    if count >= 3:
        notes.append("Drag to turn it.")
    if count > 3:
        notes.append(f"Each chart shows three of its {count} features, so a point may only seem inside.")
    if not all(trail.is_whole for trail in trails.values()):
        notes.append("Of a long trace, the stretch around its highest score is drawn.")
    return tag("p", " ".join(notes)) + grid((_chart(model, trails, view) for view in views), 30)


def _chart(model: TrajectoryModel, trails: Mapping[str, Trail], view: View) -> str:
    titles = [text(model.feature[axis].name) for axis in view]
    traces = {name: trail.points() for name, trail in trails.items()}
    length = max(len(scores) for _, scores in traces.values())
    data = _model(model, view, length)
    alarming = []
    for number, (name, (points, scores)) in enumerate(traces.items()):
        points = points[:, view] if len(view) > 1 else np.column_stack([np.arange(len(points)), points])
        line = {"color": PALETTE[number % len(PALETTE)], "width": 4 if len(view) == 3 else 1.5}
        data.append(_scatter(points, text(name)) | {"mode": "lines", "line": line})
        alarming.append(points[scores >= 1])
    red = {"mode": "markers", "marker": {"color": RED, "size": 3 if len(view) == 3 else 5}}
    data.append(_scatter(np.vstack(alarming), "anomaly") | red)
    titles = titles if len(view) > 1 else ["kept point", *titles]
    axes = {
        f"{letter}axis": {"title": {"text": title}, "zeroline": False, "exponentformat": "e", "nticks": 6}
        for letter, title in zip("xyz", titles, strict=False)
    }
    if len(view) < 3:
        return chart(data, axes, 440)
    camera = {"eye": {"x": 1.15, "y": -1.75, "z": 0.85}, "center": {"x": 0, "y": 0, "z": -0.22}}
    scene = axes | {"aspectmode": "manual", "aspectratio": {"x": 1.4, "y": 1, "z": 0.9}, "camera": camera}
    return chart(data, {"scene": scene, "margin": {"l": 0, "r": 0, "t": 28, "b": 0}}, 600)


def _model(model: TrajectoryModel, view: View, length: int) -> list[Json]:
    """`length` is that of the time axis, which a model of one feature is stretched along."""
    if isinstance(model, BoxModel):
        sides = np.array([[box[model.feature[axis].name] for axis in view] for box in model.box])
        return _boxes(sides, [f"box {number}" for number in range(1, len(sides) + 1)], length)
    if isinstance(model, GeckoModel):
        return _boxes(model.sides()[:, view], [text(state.name) for state in model.state], length)
    if isinstance(model, DtwModel):
        paths = [np.array(model.template)[:, 1:][:, view]]
    else:
        assert isinstance(model, PathModel)
        paths = [np.array(path.vertices)[:, view] for path in model.path]
    if len(view) == 1:
        return _boxes(np.array([[(path.min(), path.max())] for path in paths]), [], length)
    style = {"mode": "lines+markers", "line": {"color": GREEN, "width": 2}, "marker": {"size": len(view)}}
    return [_scatter(_joined(paths), "model") | style]


def _boxes(sides: Matrix, names: list[str], length: int) -> list[Json]:
    """Draw boxes, given the low and high end of each along each axis. Only solid ones show their names."""
    if sides.shape[1] == 1:
        sides = np.array([[(0, length), side] for side in sides[:, 0]])
    axes = sides.shape[1]
    ends = np.array(list(product((0, 1), repeat=axes)))
    corners = sides[:, np.arange(axes), ends]
    outline = {"mode": "lines", "line": {"color": GREEN, "width": 1}, "hoverinfo": "skip"}
    if axes == 2:
        fill = {"fill": "toself", "fillcolor": f"{GREEN}22"}
        return [_scatter(_joined(list(corners[:, [0, 1, 3, 2, 0]])), "model") | outline | fill]
    edges = [[a, b] for a, b in combinations(range(8), 2) if np.abs(ends[a] - ends[b]).sum() == 1]
    faces = np.array([np.flatnonzero(ends[:, axis] == end) for axis in range(3) for end in (0, 1)])
    triangles = np.vstack([faces[:, :3], faces[:, 1:]]) + 8 * np.arange(len(sides))[:, None, None]
    solid = _scatter(corners.reshape(-1, 3), "model") | dict(
        zip("ijk", triangles.reshape(-1, 3).T, strict=True)
    )
    solid |= {"type": "mesh3d", "color": GREEN, "opacity": 0.12, "flatshading": True, "hoverinfo": "text"}
    solid["hovertext"] = [name for name in names for _ in ends]
    return [solid, _scatter(_joined(list(corners[:, edges].reshape(-1, 2, 3))), "model") | outline]


def _joined(lines: list[Matrix]) -> Matrix:
    """Join several lines into one, with breaks between them."""
    return np.vstack([part for line in lines for part in (line, np.full(line.shape[1], np.nan))])


def _scatter(points: Matrix, name: str) -> Json:
    trace_type = "scatter3d" if points.shape[1] == 3 else "scatter"
    return {"type": trace_type, "name": name, "legendgroup": name} | dict(zip("xyz", points.T, strict=False))
