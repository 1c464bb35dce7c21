"""The unit in which samples travel from a source to the engine."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Block:
    """Some rows of samples. The names may differ from one block to the next, as series come and go."""

    names: tuple[str, ...]
    times: NDArray[np.float64]
    """Unix seconds, one per row, all finite."""
    values: NDArray[np.float64]
    """Rows by names. NaN where a series has no sample."""

    def is_named(self, names: tuple[str, ...]) -> bool:
        """Quick for any number of series, since a source keeps its tuple for as long as its names last."""
        return names is self.names or names == self.names

    def shifted(self, seconds: float) -> "Block":
        return Block(self.names, self.times + seconds, self.values) if seconds else self

    def spread(self, names: tuple[str, ...]) -> "Block":
        """The same rows under the given names, with NaN for a series that this block lacks."""
        if self.is_named(names):
            return self
        places = {name: place for place, name in enumerate(self.names)}
        padded = np.column_stack([self.values, np.full(len(self.times), np.nan)])
        return Block(names, self.times, padded[:, [places.get(name, -1) for name in names]])
