"""This module flattens JSON to cells, and forgives what firmware gets wrong when it prints JSON by hand."""

import json
import re
from collections.abc import Iterator

from edgewatch.agent.values.keys import is_clock, is_label
from edgewatch.agent.values.numbers import Fields, Text

MAX_NESTING = 16
_MAX_PATH_LENGTH = 1024
"""Each value repeats its parents' keys in its name, so longer paths would cost more than linear time."""


class Numeral(str):
    """A JSON number keeps its digits, so that a long id or a time in nanoseconds is not rounded."""

    __slots__ = ()


_DECODER = json.JSONDecoder(parse_float=Numeral, parse_int=Numeral, parse_constant=Numeral, strict=False)
_TOKEN = re.compile(
    r"""
      "(?>(?:[^"\\]|\\.)*)"?
    | '(?P<single>[^']*+)'?
    | :\s*+(?!["'{\[])(?P<value>(?>(?:[^,{}\[\]"]|,(?=\d))*))
    | (?P<comma>,)(?=\s*+[}\]])
    | (?P<bare>[^\s,:{}\[\]"]++)
    """,
    re.VERBOSE | re.DOTALL,
)
_CODE = re.compile(
    r"""
      0\d{3,} | \d{14,} | \d+[eE]\d+            # A padded or long id, or one in hex.
    | \d+(?P<mark>[., ])\d+(?:(?P=mark)\d+)+    # A colour, a list, an address or a version.
    | \d{4,}[A-Fa-f]+                           # An id in hex, whose last letters spell a unit.
    """,
    re.VERBOSE,
)


def load_json(text: str) -> object:
    """Parse JSON, with numbers as `Numeral`s, or raise `ValueError`.

    A bare word such as `nan` or `ovf`, an empty value, a decimal comma, single quotes and a trailing comma
    cost no more than the value that they are in.
    """
    try:
        try:
            return _DECODER.decode(text)
        except ValueError:
            return _DECODER.decode(_TOKEN.sub(_mended, text))
    except RecursionError:
        raise ValueError("nested too deeply") from None


def flatten(value: object) -> Fields:
    """Give the cells of what `load_json` returned, under dotted names. Items of a list count from 0.

    Text that only looks like a number is marked as `Text`. What is nested too deeply is left out.
    """
    return dict(_cells(value, "", 0))


def split_json(line: str) -> Fields:
    """Flatten a line that holds a JSON object. Any other line has no fields."""
    line = line.strip().removesuffix(",")
    try:
        return flatten(load_json(line)) if line.startswith("{") else {}
    except ValueError:
        return {}


def text_cell(key: str, text: str) -> str:
    """Make a cell of quoted text. "21.5" and "905 W" are readings, but an id or a version is not."""
    text = text.strip()
    if not text[:1].isdigit() or is_clock(key):
        return text
    return Text(text) if _CODE.fullmatch(text) or is_label(key) else text


def _cells(value: object, path: str, depth: int) -> Iterator[tuple[str, str]]:
    if depth > MAX_NESTING or len(path) > _MAX_PATH_LENGTH:
        return
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            name = str(key).strip()
            yield from _cells(inner, f"{path}.{name}" if depth else name, depth + 1)
    elif type(value) is str:
        yield path, text_cell(path, value)
    else:
        yield path, "" if value is None else str(value)


def _mended(token: re.Match[str]) -> str:
    """Quote what JSON does not allow bare."""
    kind = token.lastgroup
    if kind is None or kind == "comma":
        return "" if kind else token[0]
    text = token[kind].strip()
    is_valid = kind != "single" and re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?|null", text, re.A)
    return ":" * (kind == "value") + (text if is_valid else json.dumps(text))
