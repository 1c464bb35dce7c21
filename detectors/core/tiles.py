"""A tile holds the state of a few series field by field, so that a loop across them uses the vector units.

State is kept as a record for each series, where the same field of two series lies far apart. A kernel loads
up to `LANES` records into a tile, takes them through the rows of a block, and stores them again. A series'
lane in the tile reads like its record, `tile[k]["mean"]`, so one helper serves both. A lane lacks the
record's arrays. Those should come last in the record, as the tile has a hole for each that does not.

The compiler vectorises a loop over `range(len(tile))` if its body calls no library function and stores to
the same fields whatever the sample. So such a body chooses between values, as in `a if c else b`, and rare
work has a plain loop of its own. It takes a run of series that all have a sample, and so needs no mask.

Plain Python has no vectors, so there a tile never pays, and the records would be their own tile.
"""

import math

from edgewatch.detectors.kernels import Matrix, Record, Records, Vector, backend, helper

LANES = 32  # More would spread the cost of a row further, but a tile must fit the first cache.
_FEWEST_LANES = LANES + 1 if backend() == "python" else 4
_FEWEST_ROWS = 2  # For a single row, the copying takes longer than the vectors save.


def tile_for(records: Records) -> Records:
    """Return a tile, not yet loaded, for at most `LANES` records. It lasts until the caller returns."""
    return records


def copy_lane(source: Record, target: Record) -> None:
    """Copy a record to its lane, or a lane to its record. In plain Python the two are one."""


if backend() == "jit":
    from edgewatch.detectors.kernels import jit_tiles

    jit_tiles.register(tile_for, copy_lane, LANES)


@helper
def pays_to_tile(samples: Matrix, first: int, series: int) -> bool:
    """Return whether these columns repay the copying. The last row must show that most have samples."""
    if series < _FEWEST_LANES or len(samples) < _FEWEST_ROWS:
        return False
    missing = 0
    for column in range(first, first + series):
        missing += math.isnan(samples[len(samples) - 1, column])
    return 2 * missing < series


@helper
def copy_tile(source: Records, target: Records) -> None:
    """Load a tile from its records, or store it in them."""
    for k in range(len(source)):
        copy_lane(source[k], target[k])


@helper
def next_run(samples: Vector, start: int) -> tuple[int, int]:
    """Return the bounds of the first run of samples from `start` on. They are equal if there is none."""
    while start < len(samples) and math.isnan(samples[start]):
        start += 1
    end = start
    while end < len(samples) and not math.isnan(samples[end]):
        end += 1
    return start, end
