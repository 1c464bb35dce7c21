"""These sensors are known by their sync bytes and length, so that their sums are checked with no setting."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class KnownFrame(NamedTuple):
    """A known frame ends in a big-endian sum of its earlier bytes, and then perhaps in a trailer."""

    starts: tuple[str, ...]
    sizes: tuple[int, ...]
    covered_from: int = 0
    sum_bytes: int = 1
    sign: int = 1
    trailer_bytes: int = 0

    def passes(self, frames: NDArray[np.uint8]) -> list[bool]:
        """Return whether each row of `frames` has the right sum."""
        end = frames.shape[1] - self.trailer_bytes
        at = end - self.sum_bytes
        given = frames[:, at:end].astype(np.int64) @ 256 ** np.arange(self.sum_bytes)[::-1]
        summed = self.sign * frames[:, self.covered_from : at].sum(axis=1, dtype=np.int64)
        passed: list[bool] = (summed % 256**self.sum_bytes == given).tolist()
        return passed


_KNOWN = {
    "Plantower PMS": KnownFrame(("424d",), (24, 32, 40), sum_bytes=2),
    "Nova SDS": KnownFrame(("aac0",), (10,), covered_from=2, trailer_bytes=1),
    "Winsen MH-Z and ZE": KnownFrame(("ff86", "ff17"), (9,), covered_from=1, sign=-1),
    "Benewake TF": KnownFrame(("5959",), (9,)),
    "WitMotion": KnownFrame(("5551", "5552", "5553", "5554"), (11,)),
}


def known_frame(sync: bytes, size: int) -> KnownFrame | None:
    """Return the sensor's frame that has these sync bytes, and this many bytes in all."""
    return next((k for k in _KNOWN.values() if sync.hex().startswith(k.starts) and size in k.sizes), None)
