"""Recordings as the commands use them: with every column known up front, and written back as clean CSV."""

import csv
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from agent.block import Block
from agent.errors import InputError
from agent.recording import ReadSettings, Recording
from detectors.kernels import Matrix, Vector
from edgewatch.progress import Progress


class WholeRecording:
    """Shows its progress while it is read, and afterwards tells of anything that was skipped."""

    def __init__(self, path: Path, settings: ReadSettings) -> None:
        self.path = path
        self.progress = Progress(f"reading {path.name}")
        self._recording = Recording(path, settings)
        if self._recording.grows:
            for _ in self._recording.blocks():
                self.progress.show(self._recording.progress)
        self.names = self._recording.names
        if not self.names:
            raise InputError(f"{path}: holds no numbers. Check that it is the right file")

    def blocks(self) -> Iterator[Block]:
        for block in self._recording.blocks():
            if len(block.times):
                yield block.spread(self.names)
            self.progress.show(self._recording.progress)
        self.progress.clear()
        for note in self._recording.notes():
            print(note, file=sys.stderr)

    def load(self) -> Block:
        blocks = list(self.blocks())
        return Block(
            self.names, np.concatenate([b.times for b in blocks]), np.vstack([b.values for b in blocks])
        )


class CsvWriter:
    """Writes a header with `time` first, then rows whose numbers read back exactly."""

    def __init__(self, file: TextIO, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self._file = file
        seen, header = Counter[str](), []
        for name in "time", *names:
            seen[name] += 1
            # A spreadsheet would run a cell that starts like a formula.
            guard = "'" if name.startswith(("=", "+", "-", "@")) else ""
            header.append(guard + name + (f"#{seen[name]}" if seen[name] > 1 else ""))
        csv.writer(file, lineterminator="\n").writerow(header)

    def write(self, times: Vector, values: Matrix) -> None:
        rows = np.column_stack([times, values]).tolist()
        text = "".join(",".join(map(repr, row)) + "\n" for row in rows)
        self._file.write(text.replace("nan", "").replace(".0,", ",").replace(".0\n", "\n"))
