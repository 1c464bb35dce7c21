"""Learns an ellipsoid model, and its threshold, from good running alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from detectors.base import Detector
from detectors.ellipsoid.model import LEAST_REACH, Cluster, EllipsoidModel
from detectors.kernels import Matrix


@dataclass(frozen=True, kw_only=True)
class Training:
    smoothing: Annotated[int, "The time constant, in samples, of the mean that is judged."] = 5


def train(recordings: Sequence[Matrix], options: Training, detector: type[Detector[Any]]) -> EllipsoidModel:
    points = np.vstack(recordings)
    centre, reach = np.nanmean(points, axis=0), np.maximum(3 * np.nanstd(points, axis=0), LEAST_REACH)
    cluster = Cluster(centre=tuple(centre.tolist()), reach=tuple(reach.tolist()))
    return EllipsoidModel(threshold=2.0, smoothing=options.smoothing, cluster=(cluster,))
