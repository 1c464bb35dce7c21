"""Runs any detector on features of the series, in place of their samples."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edgewatch.detectors.core.base import Cause, Detector, Flags, Positions, Scores
from edgewatch.detectors.core.filters import Features
from edgewatch.detectors.core.records import RecordType, record
from edgewatch.detectors.core.state import Stateful
from edgewatch.detectors.kernels import Codes, Matrix, Vector


class Featured(Detector[Any]):
    """Wraps a detector so that it scores the output of filters.

    A detector of single series scores each feature apart, and the series takes the highest score. For any
    other detector, the features are further dimensions.
    """

    def __init__(
        self, kind: type[Detector[Any]], settings: Any, chains: Mapping[str, str], dimensions: int = 1
    ) -> None:
        self._features = Features(chains)
        self._apart = len(chains) if kind.subject == "series" else 1
        self._inner = kind(settings, dimensions * len(chains) // self._apart)
        self.persistence, self.calm = self._inner.persistence, self._inner.calm
        self.learns, self.is_fixed = self._inner.learns, self._inner.is_fixed
        self._leading = np.zeros((0, 0), np.intp)
        """The feature that gave each score of the last block."""
        super().__init__(settings, dimensions)

    def _prepare(self) -> RecordType:
        return record()

    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        scores = self._inner.score(times, self._features.apply(values))
        shape = (*out.score.shape, self._apart)
        score = scores.score.reshape(shape)
        best = np.nan_to_num(score, nan=-1).argmax(axis=2, keepdims=True)
        self._leading = best[..., 0]
        out.score[:] = np.take_along_axis(score, best, 2)[..., 0]
        out.cause[:] = (np.take_along_axis(scores.cause.reshape(shape), best, 2) * self._apart + best)[..., 0]

    def explain(self, cause: int) -> Cause:
        names = self._features.program.names
        inner = self._inner.explain(cause // self._apart)
        dimension, feature = divmod(inner.dimension * self._apart + cause % self._apart, len(names))
        own = names[feature], None if self.is_fixed else inner.feature
        name = inner.feature if inner.shared else ".".join(filter(None, own))
        partners = tuple(partner // len(names) for partner in inner.partners)
        return inner._replace(dimension=dimension, feature=name, partners=partners)

    def evidence(self, row: int, subject: int) -> tuple[float, float]:
        return self._inner.evidence(row, subject * self._apart + int(self._leading[row, subject]))

    def calm_kinds(self) -> Codes | None:
        """A subject's calm is of the kind that its leading feature has."""
        if (kinds := self._inner.calm_kinds()) is None:
            return None
        by_feature = kinds.reshape(*self._leading.shape, self._apart)
        return np.ascontiguousarray(np.take_along_axis(by_feature, self._leading[..., None], 2)[..., 0])

    def unready(self) -> Flags:
        """A subject is judged as soon as one of its features is."""
        return np.asarray(self._inner.unready().reshape(-1, self._apart).all(axis=1))

    def set_members(self, names: Sequence[str], positions: Positions) -> None:
        self._inner.set_members([name for name in names for _ in range(self._apart)], positions)

    def reindex(self, origins: Sequence[int | None]) -> None:
        super().reindex(origins)
        for part, each in (self._features, self.dimensions), (self._inner, self._apart):
            part.reindex([None if old is None else old * each + k for old in origins for k in range(each)])

    def _parts(self) -> dict[str, Stateful]:
        return self._inner._parts() | {"features": self._features}

    def restore(self, saved: Mapping[str, ArrayLike]) -> None:
        features = self._features._checked(saved["features"])
        self._inner.restore(saved)
        self._features._adopt(features)
        self._adopt(np.zeros((len(self._inner.state) // self._apart, 0)))
