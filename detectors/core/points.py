"""Turns the rows of several series into points, for the methods that judge a machine's sensors together.

The series may report on different rows, so a point holds the latest value of each.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from edgewatch.detectors.core.base import MAX_VALUE
from edgewatch.detectors.core.settings import Span
from edgewatch.detectors.kernels import Matrix, Records, Vector, helper

Fresh = Annotated[Span, "How long a series' last value stands in; a number counts the group's rows."]

FEWEST_ROWS = 20


@helper
def take_row(series: Records, values: Vector, now: float, fresh: float, point: Vector) -> bool:
    """Put each series' latest fresh value in `point`, and return whether all have one.

    A record of `series` needs the fields `known`, `value` and `stamp`.
    """
    complete = True
    for k in range(len(point)):
        s = series[k]
        if not math.isnan(values[k]):
            s["known"], s["value"], s["stamp"] = 1.0, values[k], now
        point[k] = s["value"]
        complete = complete and s["known"] == 1 and abs(now - s["stamp"]) <= fresh
    return complete


def complete_rows(recording: Matrix) -> Matrix:
    """Return each series' latest value at each row that has a sample, once all have reported."""
    present = np.abs(recording) <= MAX_VALUE
    latest = np.maximum.accumulate(np.where(present, np.arange(len(recording))[:, None], -1))
    return np.take_along_axis(recording, latest[present.any(axis=1) & (latest >= 0).all(axis=1)], axis=0)


def good_points(recordings: Sequence[Matrix]) -> Matrix:
    """Return the complete rows of all recordings, or raise ValueError if nothing can be learned from them."""
    if len({recording.shape[1] for recording in recordings}) != 1:
        raise ValueError("the recordings must have the same columns. Choose them with --columns")
    points = np.vstack([complete_rows(recording) for recording in recordings])
    if len(points) < max(FEWEST_ROWS, 2 * points.shape[1]):
        raise ValueError(
            f"only {len(points)} rows have a value for every column. Record for longer, "
            "or leave out an empty column with --columns"
        )
    if not np.ptp(points, axis=0).any():
        raise ValueError("no column ever changes. Record while the machine runs, and check the sensors")
    return points


def origin_and_scale(points: Matrix) -> tuple[Vector, Vector]:
    """Return each series' median and standard deviation. A constant series gets a tiny scale."""
    origin = np.median(points, axis=0)
    scale = (points - origin).std(axis=0)
    return origin, np.where(scale > 0, scale, 1e-6 * np.where(origin, np.abs(origin), 1.0))


def resolution(column: Vector) -> float:
    """Return the resolution of a series, or 0 for a switch, which has two values and seldom changes."""
    steps = np.diff(np.unique(column))
    flickers = np.count_nonzero(np.diff(column)) > len(column) / 50
    return float(steps.min()) if len(steps) > 1 or flickers else 0.0
