"""This module turns a file's bytes into numbered lines. It deals with gzip, encodings and line ends."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording.settings import option

Line = tuple[int, str]
"""A line is its number, from 1, and its text."""

MAX_LINE_CHARACTERS = 131_072
OVERLONG = "(a line past the limit on length)"
"""These words, which every parser skips, stand in for a line that is too long."""
SAMPLE_LINES = 1000
"""A layout is judged from this many lines. More gets past a longer preamble, but opens more slowly."""
_CHUNK_LINES = 2048
_CHUNK_CHARACTERS = 1 << 20
"""A chunk ends at this many lines or characters. Larger chunks parse faster, but take more memory."""
_BATCH_CHARACTERS = 1 << 14
_HEAD_BYTES = 1 << 16
_SCAN_BYTES = 1 << 17
WORDLESS = bytes(range(ord("A"))) + b"eETZ|"
"""Numbers, ISO times and delimiters are made of these."""

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a]")


@dataclass(frozen=True)
class Chunk(Sequence[Line]):
    """A chunk is the lines of some text that are not blank. It is cut up only when they are asked for."""

    first_number: int
    text: str

    @cached_property
    def _lines(self) -> list[Line]:
        lines = enumerate((line.strip("\0\ufeff") for line in self.text.split("\n")), self.first_number)
        return [line for line in lines if line[1] and not line[1].isspace()]

    def __getitem__(self, index: Any) -> Any:
        return self._lines[index]

    def __iter__(self) -> Iterator[Line]:
        return iter(self._lines)

    def __len__(self) -> int:
        return len(self._lines)


class TextFile:
    """This text file can be read from its start any number of times."""

    def __init__(self, path: Path, encoding: str | None, owner: object = None) -> None:
        """`owner` is kept for as long as this text, and deletes a temporary copy when it goes."""
        self._path = path
        self._owner = owner
        self.is_copy = owner is not None
        self.progress = 0.0
        with self._open() as (_, stream):
            self.head = head = stream.read(_HEAD_BYTES)
        marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)
        self.encoding = marked or encoding or _guess_encoding(head)
        # A few control characters are line noise. A run of NULs is what a power cut leaves in a log.
        self.start = start = re.sub("\0{64,}", "", head.decode(self.encoding, "replace"))
        # The head may end in the middle of a character.
        self.is_in_doubt = "\ufffd" in start[:-1] or (self.encoding == "cp1252" and not encoding)
        self.is_text = len(_CONTROL.findall(start)) <= 4 + len(start) / 20

    def sample(self) -> list[Line]:
        return list(islice(next(filter(None, self.chunks()), ()), SAMPLE_LINES))

    def whole(self, limit: int) -> str:
        with self._open() as (_, stream), io.TextIOWrapper(stream, self.encoding, "replace") as text:
            pieces = iter(partial(text.read, _CHUNK_CHARACTERS), "")
            whole = "".join(islice(pieces, limit // _CHUNK_CHARACTERS + 1))
        if len(whole) > limit:
            raise InputError(f"is one document of over {limit >> 20} MiB; export a shorter time, or as CSV")
        return whole

    def has_words(self, first_line: int) -> bool:
        """Tell whether anything but numbers and ISO times may follow, far quicker than by reading lines."""
        with suppress(InputError), self._open() as (_, stream):
            if not all(stream.readline(_HEAD_BYTES).endswith(b"\n") for _ in range(first_line - 1)):
                return True
            if b"\r" in self.head.replace(b"\r\n", b"")[:-1]:  # Lines would be counted in another way.
                return True
            while data := stream.read(_SCAN_BYTES):
                if np.frombuffer(data, np.uint8).max() >= ord("A") and data.translate(None, WORDLESS):
                    return True
        return False

    def undamaged_chunks(self, first_line: int = 1) -> Iterator[Chunk]:
        """Look ahead as far as the file can be read. The pass that reads its rows reports the damage."""
        with suppress(InputError):
            yield from self.chunks(first_line)

    def chunks(self, first_line: int = 1) -> Iterator[Chunk]:
        """Yield the lines that are not blank, a bounded number at a time."""
        self.progress = 0.0
        with self._open() as (file, stream), io.TextIOWrapper(stream, self.encoding, "replace") as text:
            size = max(self._path.stat().st_size, 1)
            number = 1
            for whole, count in _gather(_batches(text)):
                early = min(max(first_line - number, 0), count)
                self.progress = min(file.tell() / size, 1.0)
                if (kept := whole.split("\n", early)[-1]).strip("\n\0\ufeff"):
                    yield Chunk(number + early, kept)
                number += count
        self.progress = 1.0

    @contextmanager
    def _open(self) -> Iterator[tuple[io.BufferedReader, io.BufferedReader | gzip.GzipFile]]:
        """Give the file and its unpacked bytes, and put any failure to read them in the user's terms."""
        try:
            if self._path.is_dir():
                raise InputError("is a folder; name a file in it")
            if self._path.exists() and not self._path.is_file():
                raise InputError("is a pipe or a device, which cannot be read twice; save it to a file first")
            with self._path.open("rb") as file:
                yield file, gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError("the gzip data is cut short or damaged; copy the file again") from None
        except UnicodeError:
            raise InputError(f"is not in the encoding given; change {option('encoding')}") from None
        except FileNotFoundError:
            raise InputError("no such file; check the path") from None
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror}); check its path and permissions") from None


def _guess_encoding(head: bytes) -> str:
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.4 * len(head) and head.count(0) < 0.6 * len(head):
            return name
    # Text in a code page is seldom valid UTF-8, while UTF-8 may have a stray byte.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    return "cp1252" if 2 * text.count("\ufffd") > len(re.findall(r"[^\0-\x7f]", text)) else "utf-8"


def _batches(text: io.TextIOBase) -> Iterator[str]:
    """Yield whole lines with their ends."""
    unfinished = ""
    while batch := text.read(_BATCH_CHARACTERS) or (unfinished and "\n"):
        whole, end, unfinished = (unfinished[:MAX_LINE_CHARACTERS] + batch).rpartition("\n")
        whole += end
        if (first_end := whole.find("\n")) >= MAX_LINE_CHARACTERS:  # The others are shorter than a batch.
            whole = OVERLONG + whole[first_end:]
        yield whole


def _count_lines(text: str) -> int:
    """This is several times quicker than `str.count`, which takes the characters one by one."""
    return int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == ord("\n")))


def _gather(batches: Iterator[str]) -> Iterator[tuple[str, int]]:
    """Join batches up to the size of a chunk, and count its lines."""
    parts = []
    count = 0
    characters = 0
    for batch in batches:
        parts.append(batch)
        count, characters = count + _count_lines(batch), characters + len(batch)
        if count >= _CHUNK_LINES or characters > _CHUNK_CHARACTERS:
            yield "".join(parts), count
            parts = []
            count = 0
            characters = 0
    yield "".join(parts), count
