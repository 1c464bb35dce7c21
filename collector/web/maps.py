"""Lays positions out for the `plan` macro, to one scale on both axes and with y upwards."""

from collections.abc import Mapping, Sequence
from typing import Any

WIDTH, _TALLEST, _MARGIN = 800, 420, 24
_MOST_LABELS = 80


def lay_out(spots: Sequence[Mapping[str, Any]]) -> dict[str, Any] | None:
    """Each spot has `x` and `y`. Those that are `inside` get a frame around them."""
    if not spots:
        return None
    xs, ys = [spot["x"] for spot in spots], [spot["y"] for spot in spots]
    left, top, across, down = min(xs), max(ys), max(xs) - min(xs), max(ys) - min(ys)
    unit = max(across / (WIDTH - 4 * _MARGIN), down / _TALLEST) or 1.0  # Of the positions, in a pixel.
    indent = (WIDTH - across / unit) / 2
    placed = [
        {
            **spot,
            "x": round(indent + (spot["x"] - left) / unit),
            "y": round(_MARGIN + (top - spot["y"]) / unit),
        }
        for spot in spots
    ]
    return {
        "width": WIDTH,
        "height": round(down / unit) + 2 * _MARGIN,
        "spots": placed,
        "labelled": len(spots) <= _MOST_LABELS,
        "frame": _frame([spot for spot in placed if spot.get("inside")]),
    }


def _frame(spots: Sequence[Mapping[str, Any]]) -> dict[str, int] | None:
    if not spots:
        return None
    xs, ys, room = [spot["x"] for spot in spots], [spot["y"] for spot in spots], _MARGIN - 4
    sides = {"width": max(xs) - min(xs) + 2 * room, "height": max(ys) - min(ys) + 2 * room}
    return {"x": min(xs) - room, "y": min(ys) - room, **sides}
