"""Some detectors judge a measure of a series, such as the length of a rest, and can report it."""

import math
from typing import TypeVar

import numpy as np

from edgewatch.detectors.core.base import Cause, Detector, Scores
from edgewatch.detectors.kernels import Matrix, Vector

S = TypeVar("S")


class Measuring(Detector[S]):
    """Its kernel writes, beside each score, what it measured and what that usually is."""

    features: tuple[str, ...]
    """The name of each cause."""

    _measures: tuple[Matrix, Matrix] = np.zeros((0, 0)), np.zeros((0, 0))

    def _new_measures(self, out: Scores) -> tuple[Matrix, Matrix]:
        """Return the `measured` and `usual` arrays for the kernel to fill. Blocks of one size share them."""
        if self._measures[0].shape != (shape := out.score.shape):
            self._measures = np.empty(shape), np.empty(shape)
        for matrix in self._measures:
            matrix.fill(math.nan)
        return self._measures

    def evidence(self, row: int, subject: int) -> tuple[float, float]:
        measured, usual = self._measures
        return float(measured[row, subject]), float(usual[row, subject])

    def measures(self, subject: int) -> Vector | None:
        return self._measures[0][:, subject].copy()

    def explain(self, cause: int) -> Cause:
        return Cause(feature=self.features[cause])
