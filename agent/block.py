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
