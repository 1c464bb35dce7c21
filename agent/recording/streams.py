"""A stream is the rows of a file that have the same tags and the same fields, such as one sensor's.

Parsers only say which stream a row is in. Which tags tell series apart is settled once all are known.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording.columns import MAX_SERIES
from edgewatch.agent.recording.settings import option
from edgewatch.agent.recording.text import Line

UNREADABLE = np.inf
"""In a batch, this stands for a cell that held something other than a number."""

MAX_TAGS = 128
_MOST_TAG_SETS = 4 * MAX_SERIES
"""With more than this many, the possible keys are free text. More tries for longer, in more memory."""


class KeyRole(Enum):
    """A key's role says when its value is part of a series' name."""

    GIVEN = auto()
    """Always, as with `id_column`."""
    METRIC = auto()
    """Always, and in the place of a field's name such as `value`."""
    VARIABLE = auto()
    """Where it varies, and then in the place of such a name."""
    TAG = auto()
    """Where it varies."""
    POSSIBLE = auto()
    """Only if the times or the values show that it tells series apart."""


NAMING = (KeyRole.METRIC, KeyRole.VARIABLE)
"""Keys in these roles say what was measured."""


class Tag(NamedTuple):
    key: str
    value: str
    role: KeyRole


Tags = tuple[Tag, ...]


class Stream(NamedTuple):
    tags: Tags
    fields: tuple[str, ...]


@dataclass(frozen=True)
class RowBatch:
    """A batch holds parsed rows with the lines that they came from."""

    lines: Sequence[Line]
    times: NDArray[np.float64]
    streams: NDArray[np.intp]
    values: NDArray[np.float64]
    """This holds one row after another, each with a value for every field of its stream."""


class FreeTextError(InputError):
    """The possible keys have too many values to be keys."""


class Streams(list[Stream]):
    """This numbers the streams of one file, and refuses the file as soon as they hold too many series."""

    def __init__(self) -> None:
        super().__init__()
        self.has_possible_keys = True
        self.units: dict[tuple[int, str], str] = {}
        """This gives a unit by the stream's number and the field."""
        self.widths: list[int] = []
        self._numbers: dict[Stream, int] = {}
        self._series: set[tuple[Tags, str]] = set()
        self._tag_sets: set[Tags] = set()

    def number(self, tags: Tags, fields: tuple[str, ...]) -> int:
        sure = sure_tags(tags)
        stream = Stream(tags if self.has_possible_keys else sure, fields)
        if stream not in self._numbers:
            if len(tags) > MAX_TAGS:
                raise InputError(f"has more than {MAX_TAGS} tags on a row; set {option('id_column')}")
            self._series.update((sure, field) for field in fields)
            require_few_series(len(self._series), bool(sure))
            self._tag_sets.add(stream.tags)
            if self.has_possible_keys and len(self._tag_sets) > _MOST_TAG_SETS:
                raise FreeTextError("has gained too many ids while it was read; read it again")
            self._numbers[stream] = len(self)
            self.append(stream)
            self.widths.append(len(fields))
        return self._numbers[stream]


def sure_tags(tags: Tags) -> Tags:
    return tuple(tag for tag in tags if tag.role is not KeyRole.POSSIBLE)


def require_few_series(count: int, has_ids: bool) -> None:
    if count > MAX_SERIES:
        other = f'or, if its ids are not of devices, set {option("id_column")} to "none"'
        raise InputError(f"has more than {MAX_SERIES} series; split the file" + f" {other}" * has_ids)


def cell_indices(starts: NDArray[np.intp], widths: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return `start, start + 1, ...` for each of some runs, one run after another."""
    indices: NDArray[np.intp] = np.repeat(starts - run_starts(widths), widths) + np.arange(widths.sum())
    return indices


def run_starts(widths: NDArray[np.intp]) -> NDArray[np.intp]:
    return np.cumsum(widths) - widths
