"""Defines the interface that every detector has: blocks of samples go in, and scores come out."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Generic, Literal, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgewatch.detectors.core.records import RecordType
from edgewatch.detectors.core.settings import Span
from edgewatch.detectors.core.state import Stateful
from edgewatch.detectors.kernels import Codes, Matrix, Records, Vector, as_floats, kernel

MAX_SCORE = 1000.0
"""Scores stop here, so that a change in a constant series has a finite one."""

MAX_VALUE = 3e38
"""Larger magnitudes count as missing. They fit no 32-bit float, and their powers would overflow."""

Flags = NDArray[np.bool_]

S = TypeVar("S")

_NO_VALUES = np.zeros((0, 0))


class Scores(NamedTuple):
    """A detector's scores for a block. Each array is rows by subjects."""

    score: Matrix
    """0 is ordinary and 1 is the alarm level. NaN where the subject had no sample."""
    expected: Matrix
    """What the leading series should have read, or NaN."""
    cause: Codes
    """A code that `Detector.explain` turns into a `Cause`."""

    @classmethod
    def blank(cls, rows: int, subjects: int) -> "Scores":
        scores = cls.empty(rows, subjects)
        scores.clear()
        return scores

    @classmethod
    def empty(cls, rows: int, subjects: int) -> "Scores":
        """Return arrays that hold anything, for `Detector.score_into`."""
        shape = (rows, subjects)
        return cls(np.empty(shape), np.empty(shape), np.empty(shape, np.int32))

    def clear(self) -> None:
        self.score.fill(math.nan)
        self.expected.fill(math.nan)
        self.cause.fill(0)


FLEET_WIDE = "fleet-wide"
"""The feature of a shared cause that is no member's fault."""

Positions = Mapping[str, tuple[float, float]]


class Cause(NamedTuple):
    """What led to a score."""

    dimension: int = 0
    """The index of the subject's column that leads."""
    feature: str | None = None
    segment: int | None = None
    shared: bool = False
    """The subjects that have this cause at one row are affected together. One of them carries the alarm."""
    partners: tuple[int, ...] = ()
    """The indexes of the subject's other columns that the leading one conflicts with."""


ORDINARY, UNPROVEN, TWO_VALUED = range(3)
"""These are the kinds of calm. See `Detector.calm_kinds`."""


ADOPTED = -1
"""A detector gives this cause, with a low score, where it has stopped alarming on a fault that goes on."""


class Example(NamedTuple):
    """An operator has given a verdict on this event of one subject."""

    subject: int
    is_real: bool
    samples: Vector
    """These are the samples that `Detector.shape_span` asked for, with none missing. There may be fewer."""
    alarm: int
    """The index of the first sample that alarmed."""


class Teachable(Protocol):
    """A detector that learns from labels offers this."""

    vectors: Matrix
    """The z-numbers of the block that was scored last, as rows by columns."""

    def teach(self, events: Sequence[tuple[int, int, Matrix]]) -> None:
        """Replace what labels have taught. Each event is a subject's index, a verdict and an outline."""


@kernel
def _is_sound(times: Vector, values: Matrix) -> bool:
    """Return whether every time is finite and no value is too large. With no exit, the loops vectorise."""
    faults, cells = 0, values.reshape(values.size)
    for row in range(len(times)):
        faults += not abs(times[row]) < math.inf
    for cell in range(len(cells)):
        faults += abs(cells[cell]) > MAX_VALUE
    return bool(faults == 0)


def require_finite(times: Vector) -> None:
    if not _is_sound(times, _NO_VALUES):
        raise ValueError("give a finite time for each row of values")


@kernel
def _cap(scores: Matrix) -> None:
    cells = scores.reshape(scores.size)
    for cell in range(len(cells)):
        cells[cell] = min(cells[cell], MAX_SCORE)


class Detector(Stateful, ABC, Generic[S]):
    """Scores each subject at each row. A subject is `dimensions` adjacent columns, most often one."""

    Settings: ClassVar[type[Any]]

    subject: ClassVar[Literal["series", "member", "group"]] = "series"
    """What gets a score: each series, each member of a set of siblings, or all the series as one."""

    one_dimension = False
    """Whether a member must be a single series, with at most one feature."""

    learns = True
    """Whether its state is worth keeping across a restart."""

    expects_level = True
    """Whether `Scores.expected` is a level that a healthy signal would come back to."""

    is_fixed = False
    """Whether the config alone says what is normal, so that no verdict can change that."""

    persistence: Span = 1
    """How long the score must stay at the alarm level before an alert, unless the config says."""

    calm: Span = 30
    """How long it must be calm before the episode resolves, unless the config says."""

    def __init__(self, settings: S, dimensions: int = 1) -> None:
        self.settings = settings
        self.dimensions = dimensions
        super().__init__(self._prepare())

    @abstractmethod
    def _prepare(self) -> RecordType:
        """Derive what the kernel needs from the settings, and return the type of a subject's record."""

    @abstractmethod
    def _score(self, times: Vector, values: Matrix, out: Scores) -> None:
        """Fill `out` and update the state. The shapes agree, and each value is finite or NaN."""

    def score(self, times: ArrayLike, values: ArrayLike) -> Scores:
        """Score the next rows: `times` in seconds, `values` as rows by columns with NaN for missing."""
        clock = as_floats(times)
        table = as_floats(values)
        if table.ndim == 1:
            table = table[:, None]
        if table.ndim != 2 or clock.shape != table.shape[:1]:
            raise ValueError("give one time for each row of values")
        if not _is_sound(clock, table):
            require_finite(clock)
            table = np.where(np.abs(table) > MAX_VALUE, np.nan, table)
        if not len(self.state):
            self.reindex([None] * (table.shape[1] // self.dimensions))
        if table.shape[1] != len(self.state) * self.dimensions:
            raise ValueError(f"expected {len(self.state) * self.dimensions} columns, not {table.shape[1]}")
        out = Scores.empty(len(clock), len(self.state))
        self.score_into(clock, table, out)
        _cap(out.score)
        return out

    def score_into(self, times: Vector, values: Matrix, out: Scores) -> None:
        """Overwrite `out` with the next scores. This is for a caller that gives many detectors one block.

        That caller checks once what `score` checks each time: that the shapes agree, that the times are
        finite, and that no value is past MAX_VALUE. It also caps the scores at MAX_SCORE.
        """
        out.clear()
        self._score(times, values, out)

    def set_members(self, names: Sequence[str], positions: Positions) -> None:
        """Take the names of the subjects, and any positions that they gave, whenever those change."""

    def member_positions(self) -> Matrix:
        """Return each member's x and y, or NaN where unknown. It is empty if the method uses no positions."""
        return np.zeros((0, 2))

    def set_least_changes(self, changes: Sequence[float]) -> None:
        """Give each subject the smallest change that matters. A method may ignore it."""

    def prime(self, periods_s: Vector, switches: Records) -> None:
        """Give each subject its profile's period, or 0, and its switch. A method may ignore them."""

    def unready(self) -> Flags:
        """Return, for each subject, whether it is too new to be judged, if the method knows."""
        return np.zeros(len(self.state), bool)

    def evidence(self, row: int, subject: int) -> tuple[float, float]:
        """Return what was measured for a score of the last block, and what is usual. Either may be NaN."""
        return math.nan, math.nan

    def measures(self, subject: int) -> Vector | None:
        """Return what `evidence` gives as measured for every row, if that is what the method judges."""
        return None

    def calm_kinds(self) -> Codes | None:
        """Return the kind of calm at each score of the last block, or None if all are ORDINARY.

        An episode cannot end while the calm is UNPROVEN, as for a valve that has made no good stroke since
        its bad one. A TWO_VALUED series, such as a door contact, needs only a few seconds of calm.
        """
        return None

    def shape_span(self, subject: int) -> tuple[int, int]:
        """Return how many samples before and after an alarm make up its shape. Most methods need none."""
        return 0, 0

    def set_examples(self, examples: Sequence[Example]) -> None:
        """Replace what verdicts have taught. It is called again whenever the subjects change.

        A method that judges shapes takes those of false alarms as good. Any method may stop adopting
        faults on a subject that has had a real one. Examples are kept out of the saved state.
        """

    def acquit(self, subject: int) -> None:
        """Drop what keeps a subject's score up after a shape that has been called a false alarm."""

    def teachable(self) -> Teachable | None:
        """Return what labels can teach, or None if the method takes no labels."""
        return None

    def explain(self, cause: int) -> Cause:
        """Decode an entry of `Scores.cause`."""
        return Cause(dimension=cause)

    def companions(self, causes: Codes, subject: int) -> list[int]:
        """Return the other subjects that share this one's cause, given a row of `Scores.cause`."""
        if not self.explain(int(causes[subject])).shared:
            return []
        return [other for other in np.flatnonzero(causes == causes[subject]).tolist() if other != subject]
