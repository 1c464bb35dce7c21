"""A recording is a file of samples, read as blocks."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np

from edgewatch.agent.block import Block
from edgewatch.agent.errors import InputError
from edgewatch.agent.recording.interleaving import interleaving_remarks
from edgewatch.agent.recording.notes import Flaw, Tally, listing
from edgewatch.agent.recording.opening import open_text
from edgewatch.agent.recording.order import Order, find_order, in_time_order
from edgewatch.agent.recording.records import RecordParser, find_splitter
from edgewatch.agent.recording.series import Series
from edgewatch.agent.recording.settings import ReadSettings, option
from edgewatch.agent.recording.streams import UNREADABLE, FreeTextError, RowBatch, Streams
from edgewatch.agent.recording.survey import Survey
from edgewatch.agent.recording.table import TableParser

_DEFAULTS = ReadSettings()


class Recording:
    """A recording works out its file's layout from its first lines, and then streams it in time order.

    The constructor, `names` and `blocks` raise `InputError` for a file that cannot be read or is ambiguous.
    """

    def __init__(
        self,
        path: Path,
        settings: ReadSettings = _DEFAULTS,
        on_progress: Callable[[float], None] | None = None,
    ) -> None:
        """`on_progress` is given `progress` now and then during each pass over the file."""
        self.path = path
        self._settings = settings
        self._on_progress = on_progress
        self._remarks: list[str] = []
        self._tally = Tally()
        self._streams = Streams()
        self._keys: list[str] = []
        self.progress = 0.0
        """This is the share of the file's bytes that the present pass has consumed, from 0 to 1."""
        with self._naming_the_file():
            self._text = open_text(path, settings, self._remarks)
            self._parser = self._choose_parser()
            self._first = self._first_batch()

    @property
    def names(self) -> tuple[str, ...]:
        """These are all the series. If the recording `grows`, finding them takes a pass over the file."""
        return self._plan[0].names

    @property
    def units(self) -> Mapping[str, str]:
        """This gives the unit of each series for which the file has one."""
        return self._plan[0].units

    @property
    def grows(self) -> bool:
        """This is true if later rows may bring more series."""
        return self._parser.has_streams

    @property
    def skipped(self) -> int:
        """This counts the rows that the latest pass could not read."""
        return self._tally.counts[Flaw.SKIPPED]

    def notes(self) -> list[str]:
        """Return a line for each guess made, and for each kind of flaw that the latest pass met."""
        return [f"{self.path}: {note}" for note in dict.fromkeys(self._remarks + self._tally.notes())]

    def blocks(self) -> Iterator[Block]:
        """Yield the rows. Each call starts over."""
        series, order = self._plan
        tally = self._tally = Tally()
        for name in self._parser.left_out():
            if name not in self._keys and not name.startswith("tags"):
                tally.leave_out(name)
        with self._naming_the_file():
            batches = self._known(self._batches(tally), series)
            blocks: Iterator[Block]
            if order is Order.IN_PLACE:
                blocks = (
                    block for batch in _counting_late_rows(batches, tally) for block in series.blocks(batch)
                )
            else:
                blocks = in_time_order(batches, series, order)
            for index, block in enumerate(blocks):
                if self._settings.missing:
                    block.values[np.isin(block.values, self._settings.missing)] = np.nan
                if not index and not self._settings.id_column:
                    self._remarks += interleaving_remarks(block)
                yield block
        self.progress = 1.0

    @cached_property
    def _plan(self) -> tuple[Series, Order]:
        with self._naming_the_file():
            if self.grows:
                survey = self._survey()
                series, order = survey.series, survey.order()
                self._keys = survey.keys
                self._remarks += survey.remarks()
            else:
                fields = self._streams[0].fields
                units = {field: unit for (_, field), unit in self._streams.units.items() if unit}
                series = Series(fields, [range(len(fields))], units)
                order = find_order(self._first.times, self._first.streams)
            if not series.names:
                raise InputError("holds no numbers; check that it is the right file")
        if lone := self._parser.lone_field:
            series = series.renamed(lambda name: name.removesuffix(lone) + "value")
        if self._settings.row_order == "file":
            return series, Order.IN_PLACE
        if self._settings.row_order == "time":
            return series, Order.UNKNOWN if order is Order.IN_PLACE else order
        if order is not Order.IN_PLACE:
            self._remarks.append(
                f'{order.value}, so the rows are sorted by time; if not, set {option("row_order")} to "file"'
            )
        return series, order

    def _survey(self) -> Survey:
        wanted = self._settings.columns if self._parser.names_series else ()
        try:
            return Survey(
                self._batches(Tally(), is_survey=True), self._streams, self._parser.is_timed, wanted
            )
        except FreeTextError:
            self._streams = Streams()
            self._streams.has_possible_keys = False
            return self._survey()

    def _batches(self, tally: Tally, is_survey: bool = False) -> Iterator[RowBatch]:
        for batch in self._parser.batches(self._streams, tally, is_survey):
            self.progress = self._text.progress
            if self._on_progress:
                self._on_progress(self.progress)
            yield batch

    def _known(self, batches: Iterator[RowBatch], series: Series) -> Iterator[RowBatch]:
        """End at the first row of a stream that was added to the file after its series were named."""
        for batch in batches:
            if (is_new := batch.streams >= len(series.columns)).any():
                rows = int(is_new.argmax())
                cells = sum(self._streams.widths[number] for number in batch.streams[:rows].tolist())
                self._remarks.append(f"the file has grown, and is read up to line {batch.lines[rows][0]}")
                if rows:
                    yield RowBatch(
                        batch.lines, batch.times[:rows], batch.streams[:rows], batch.values[:cells]
                    )
                return
            yield batch

    def _choose_parser(self) -> TableParser | RecordParser:
        settings = self._settings
        if not (sample := self._text.sample()):
            raise InputError("is empty; record or export it again")
        splitter = None if settings.delimiter else find_splitter(sample)
        if splitter:
            return RecordParser(self._text, sample, splitter, settings, self._remarks)
        if self._text.is_copy:
            settings = dataclasses.replace(settings, delimiter=",", decimal=settings.decimal or ".")
        return TableParser(self._text, sample, settings, self._remarks)

    def _first_batch(self) -> RowBatch:
        """Show that the layout yields anything at all."""
        trial = Tally()
        first = next(self._parser.batches(self._streams, trial), None)
        if first is None and self._settings.columns and not trial.notes():
            raise InputError(f"has no column {listing(self._settings.columns)}; change {option('columns')}")
        words = 0 if first is None else int((first.values == UNREADABLE).sum())
        numbers = 0 if first is None else int(np.isfinite(first.values).sum())
        is_words = words and not (numbers or self.grows or self._settings.columns)
        is_prose = not self._parser.is_timed and numbers < min(words, trial.counts[Flaw.SKIPPED])
        if first is None or is_words or is_prose:
            cause = f" ({trial.notes()[-1]})" if trial.notes() else ""
            raise InputError(f"no row can be read{cause}; give it one header, with a name over each column")
        return first

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None


def _counting_late_rows(batches: Iterator[RowBatch], tally: Tally) -> Iterator[RowBatch]:
    last = math.nan
    for batch in batches:
        if (late := np.flatnonzero(batch.times < np.append(last, batch.times[:-1]))).size:
            tally.add(Flaw.OUT_OF_ORDER, *batch.lines[int(late[0])], late.size)
        last = batch.times[-1]
        yield batch
