"""This module opens any file as text. What is not lines of text is first copied to a temporary file."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TextIO

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording import documents, sheets
from edgewatch.agent.recording.records import find_splitter
from edgewatch.agent.recording.settings import ReadSettings, option
from edgewatch.agent.recording.text import MAX_LINE_CHARACTERS, OVERLONG, TextFile
from edgewatch.agent.values.json_text import split_json

_FEW_LINES = 3
_MOST_LONE_FIELDS = 32
"""A lone record with more fields and no time is a document, whose samples would each become a series."""


def open_text(path: Path, settings: ReadSettings, remarks: list[str]) -> TextFile:
    text = TextFile(path, settings.encoding)
    if text.head.startswith(sheets.WORKBOOK_MARKS):
        return _copied(lambda output: sheets.copy_workbook(path, settings.sheet, output, remarks))
    if text.head.startswith(sheets.PARQUET_MARK) and not text.is_text:
        return _copied(lambda output: sheets.copy_parquet(path, output))
    if not text.is_text:
        raise InputError(f"is not text; export it as CSV, or set {option('encoding')}")
    if text.is_in_doubt:
        remarks.append(f"read as {text.encoding}; if names look wrong, set {option('encoding')}")
    sample = text.sample()
    if documents.START.match(text.start) and not settings.delimiter and sample:
        first = next((line for _, line in sample if not line.lstrip().startswith(("```", "//", "#"))), "")
        is_lines = find_splitter(sample) is split_json
        if not (is_lines and split_json(first)) or documents.holds_rows(first):
            try:
                whole = text.whole(documents.MAX_CHARACTERS)
                return _copied(lambda output: output.writelines(documents.as_json_lines(whole)))
            except InputError:
                if not is_lines:  # JSON lines may start with a damaged one.
                    raise
        if (
            len(split_json(first)) > _MOST_LONE_FIELDS
            and len(sample) < _FEW_LINES
            and not documents.has_time(first)
        ):
            raise InputError(
                "is JSON with no rows that have a time; write one object a line, as `jq -c` does"
            )
    if 2 * sum(line == OVERLONG for _, line in sample) >= max(len(sample), 1):
        raise InputError(f"has lines of over {MAX_LINE_CHARACTERS:,} characters; split it into fewer columns")
    return text


def _copied(write: Callable[[TextIO], None]) -> TextFile:
    copy = tempfile.NamedTemporaryFile(prefix="edgewatch-")  # noqa: SIM115 - it lasts as long as the text
    try:
        with Path(copy.name).open("w", encoding="utf-8", errors="replace", newline="") as output:
            write(output)
    except OSError as error:
        raise InputError(
            f"cannot be copied as text ({error.strerror}); set TMPDIR to a folder with room"
        ) from None
    return TextFile(Path(copy.name), "utf-8", owner=copy)
