"""The commands read recordings with every column known up front, and write them back as clean CSV."""

import csv
import dataclasses
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from edgewatch.agent.block import Block
from edgewatch.agent.errors import InputError
from edgewatch.agent.recording import ReadSettings, Recording
from edgewatch.agent.recording.notes import listing, quote
from edgewatch.detectors.kernels import Matrix, Vector
from edgewatch.progress import Progress
from edgewatch.transports.messages.text import printable

SUFFIX = re.compile(r"(\.(csv|tsv|txt|dat|log|jsonl|ndjson))(\.gz)?$|\.gz$", re.IGNORECASE)
"""This matches the end of a recording's file name."""

_CONTROLS = re.compile(r"[\0-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
"""These could drive a terminal or reorder its text. A no-break space, say, stays as it is."""
_PROSE = re.compile(r"(readme|licen[cs]e)\b", re.IGNORECASE)


def recordings_in(folder: Path) -> list[Path]:
    """Return the recordings in a folder and below it, going by their names. Hidden ones are left out."""
    return sorted(
        path
        for path in folder.rglob("*")
        if SUFFIX.search(path.name)
        and path.is_file()
        and not _PROSE.match(path.name)
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )


class WholeRecording:
    """This recording knows all its series from the start, shows its progress, and reports what it skipped.

    A column of labels is kept out of the names and the blocks, so that no detector can see it.
    """

    def __init__(self, path: Path, settings: ReadSettings, label_column: str | None = None) -> None:
        self.path = path
        self.progress = Progress(f"reading {quote(path.name)}")
        self._show_share: Callable[[float], None] = self.progress.show
        if label_column and settings.columns:
            settings = dataclasses.replace(settings, columns=(*settings.columns, label_column))
        self._recording = Recording(path, settings, lambda share: self._show_share(share))
        self.units = self._recording.units
        self._label_names = self._find_labels(label_column) if label_column else ()
        self._marks: list[NDArray[np.bool_]] = []
        self.names = tuple(name for name in self._recording.names if name not in self._label_names)
        if not self.names:
            raise InputError(f"{path}: holds no numbers. Check that it is the right file")

    def blocks(self) -> Iterator[Block]:
        self._marks = []
        for block in self._recording.blocks():
            if len(block.times):
                if self._label_names:
                    self._mark(block.spread(self._label_names).values)
                yield block.spread(self.names)
        self.progress.clear()
        for note in self._recording.notes():
            print(printable(note), file=sys.stderr)

    def load(self) -> Block:
        blocks = list(self.blocks())
        return Block(
            self.names, np.concatenate([b.times for b in blocks]), np.vstack([b.values for b in blocks])
        )

    def marks(self) -> NDArray[np.bool_]:
        """Tell which of the rows read so far have a 1 in the column of labels."""
        return np.concatenate(self._marks)

    def report_progress_to(self, show_share: Callable[[float], None]) -> None:
        """Give up its own line of progress, as it is one part of a larger task."""
        self.progress.clear()
        self._show_share = show_share

    def _find_labels(self, column: str) -> tuple[str, ...]:
        """Where several devices share the file, each has its own series of labels."""
        names = self._recording.names
        wanted = column.strip().casefold()
        found = [name for name in names if name.casefold() == wanted]
        if self._recording.grows:
            found += [name for name in names if name.casefold().endswith(f".{wanted}")]
        if not found:
            raise InputError(
                f"{self.path}: has no column {quote(column)} of 0 and 1. "
                f"Set --label-column to one of {listing(names)}"
            )
        return tuple(found)

    def _mark(self, values: Matrix) -> None:
        if len(odd := np.argwhere(~(np.isin(values, (0, 1)) | np.isnan(values)))):
            row, column = odd[0]
            raise InputError(
                f"{self.path}: row {sum(map(len, self._marks)) + row}: {quote(self._label_names[column])} "
                f"is {values[row, column]:g}. Set --label-column to a column of 0 and 1"
            )
        self._marks.append(np.any(values == 1, axis=1))


class CsvWriter:
    """This writes a header with `time` first, then rows whose numbers read back exactly."""

    def __init__(self, file: TextIO, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self._file = file
        seen = Counter[str]()
        header = []
        for name in "time", *(_CONTROLS.sub(lambda code: printable(code[0]), name) for name in names):
            seen[name] += 1
            # A spreadsheet would run a cell that starts like a formula.
            guard = "'" if name.startswith(("=", "+", "-", "@")) else ""
            header.append(guard + name + (f"#{seen[name]}" if seen[name] > 1 else ""))
        csv.writer(file, lineterminator="\n").writerow(header)

    def write(self, times: Vector, values: Matrix) -> None:
        rows = np.column_stack([times, values]).tolist()
        text = "".join(",".join(map(repr, row)) + "\n" for row in rows)
        self._file.write(text.replace("nan", "").replace(".0,", ",").replace(".0\n", "\n"))
