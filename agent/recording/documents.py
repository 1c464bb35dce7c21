"""This module finds the rows in a whole JSON document, by their shape, and gives them as JSON lines.

Rows are a list of objects, a list of lists beside the columns' names, a list of times with values, values
keyed by time, or lists of equal length. The names and labels around them become tags.
"""

import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording.times import is_moment
from edgewatch.agent.recording.timing import TIME_NAME, is_unix
from edgewatch.agent.values.json_text import MAX_NESTING, Numeral, flatten, load_json
from edgewatch.agent.values.numbers import Text

Record = dict[str, Any]

MAX_CHARACTERS = 64 << 20
"""A document is held whole, in some 12 times its size."""
START = re.compile(r'(?>(?:\s*+(?:```|//|#).*+)*)\s*+(?:\w++\()?(?=\{\s*+["}]|\[\s*+[{\["])')
"""This matches what may come before a document or JSON lines: comments, a code fence, or a JSONP call."""

_DECODER = json.JSONDecoder(parse_float=Numeral, parse_int=Numeral, parse_constant=Numeral, strict=False)
_GAP = re.compile(r"[\s,\0);`]*+")
_NAMES = ("name", "target", "entity_id", "nodename")
_TAG_SETS = ("metric", "tags", "labels")
_COLUMN_NAMES = ("columns", "labels")
_STATE = ("entity_id", "state", "last_changed", "last_updated")


def holds_rows(line: str) -> bool:
    """Tell whether one line is a document with rows in it, and not itself a record."""
    try:
        value = load_json(line)
    except ValueError:
        return False
    return isinstance(value, list) or (not _has_own_time(value) and any(map(bool, _rows(value, {}, 0))))


def has_time(line: str) -> bool:
    return _has_own_time(load_json(line.strip().removesuffix(",")))


def as_json_lines(text: str) -> Iterator[str]:
    """Yield a line for each row of one or more documents, or raise `InputError`."""
    documents = _load(text)
    is_empty = True
    for document in documents:
        rows = _rows(document, {}, 0)
        for row in [document] if len(documents) > 1 and _is_record(document) else rows:
            is_empty = False
            cells = flatten(row).items()
            yield "{" + ",".join(f"{json.dumps(name)}:{_dump(cell)}" for name, cell in cells) + "}\n"
    if is_empty:
        raise InputError("is JSON with no rows that have a time; write one object a line, as `jq -c` does")


def _load(text: str) -> list[Any]:
    documents = []
    start = START.match(text)
    position = start.end() if start else 0
    try:
        while (gap := _GAP.match(text, position)) and gap.end() < len(text):
            document, position = _DECODER.raw_decode(text, gap.end())
            documents.append(document)
    except RecursionError:
        raise InputError("is JSON that is nested too deeply; check the file") from None
    except json.JSONDecodeError as error:
        try:
            return [load_json(text)]
        except ValueError:
            raise InputError(
                f"line {error.lineno}: the JSON is cut short or damaged; export it again"
            ) from None
    return documents


def _dump(cell: str) -> str:
    is_number = type(cell) is not Text and re.fullmatch(
        r"-?(0|[1-9]\d*+)(\.\d++)?([eE][-+]?\d++)?", cell, re.A
    )
    return cell if is_number else json.dumps(cell)


def _rows(value: Any, tags: Record, depth: int) -> Iterator[Record]:
    if depth > MAX_NESTING:
        return
    if isinstance(value, list):
        yield from _rows_of_list(value, tags, depth)
    elif isinstance(value, dict):
        yield from _rows_of_object(value, tags, depth)


def _rows_of_object(value: Record, tags: Record, depth: int) -> Iterator[Record]:
    tags = tags | {key: name for key in _NAMES if type(name := value.get(key)) is str and depth}
    for key in _TAG_SETS:
        tags |= value[key] if isinstance(value.get(key), dict) else {}
    names = [name for key in _COLUMN_NAMES if _is_names(value.get(key)) for name in value[key]]
    lists = {key: inner for key, inner in value.items() if isinstance(inner, list) and inner}
    tables = [rows for rows in lists.values() if isinstance(rows[0], list)]
    if frame := _frame(value):
        yield from _named(*frame, tags | _frame_labels(value))
    elif names and tables:
        point = value.get("point")  # Each cell may be a list, with the value in the first place.
        is_nested = isinstance(point, dict) and point.get("value") == "0"
        yield from _named(names, list(map(_firsts, tables[0])) if is_nested else tables[0], tags)
    elif times := next((cells for key, cells in lists.items() if _is_times(key, cells)), None):
        columns = {key: cells for key, cells in lists.items() if len(cells) == len(times)}
        yield from _named(list(columns), list(map(list, zip(*columns.values(), strict=True))), tags)
    else:
        for key, inner in value.items():
            if isinstance(inner, dict) and inner and all(map(_is_time_key, inner)):
                yield from ({"tags": tags, "time": time, key: cell} for time, cell in inner.items())
                continue
            if key == "value" and (sample := _sample(inner)):
                yield {"tags": tags} | sample
            elif isinstance(inner, list | dict):
                # Lists of rows that stand side by side are told apart by their keys.
                own = {f"key{depth}": key} if len(lists) > 1 and key in lists else {}
                yield from _rows(inner, tags | own, depth + 1)


def _frame(value: Record) -> tuple[list[str], list[Any]] | None:
    """Return the names and the rows of a data frame, whose `schema` describes the columns of its `data`."""
    match value:
        case {"schema": {"fields": [*fields]}, "data": {"values": [*columns]}} if all(
            isinstance(field, dict) and isinstance(column, list)
            for field, column in zip(fields, columns, strict=False)
        ):
            return [str(field.get("name")) for field in fields], list(map(list, zip(*columns, strict=False)))
    return None


def _frame_labels(frame: Record) -> Record:
    """Return the labels that every measured column of a frame shares."""
    sets = [f["labels"] for f in frame["schema"]["fields"] if isinstance(f, dict) and f.get("labels")]
    return sets[0] if sets and isinstance(sets[0], dict) and all(s == sets[0] for s in sets) else {}


def _rows_of_list(items: list[Any], tags: Record, depth: int) -> Iterator[Record]:
    first: Any = items[0] if items else None
    if _sample(first) and (depth or not _is_names(first)):
        yield from ({"tags": tags} | sample for item in items if (sample := _sample(item)))
    elif _is_names(first) and not depth:
        yield from _named(first, items[1:], tags)
    elif _has_own_time(first) or (not depth and _is_record(first)):
        state: Record = {}
        for item in items:
            if isinstance(item, dict) and "state" in item and ("entity_id" in item or state):
                item = state = _state(item, state)
            if isinstance(item, dict):
                yield {"tags": tags} | item
    else:
        for item in items:
            yield from _rows(item, tags, depth + 1)


def _state(item: Record, last: Record) -> Record:
    """A list of states may name its entity and unit only once. Other attributes are no history."""
    attributes = item.get("attributes")
    unit = attributes.get("unit_of_measurement") if isinstance(attributes, dict) else None
    inherited = {} if "entity_id" in item else last
    return inherited | {key: item[key] for key in _STATE if key in item} | ({"unit": unit} if unit else {})


def _named(names: Sequence[str], rows: Sequence[Any], tags: Record) -> Iterator[Record]:
    return ({"tags": tags} | dict(zip(names, row, strict=False)) for row in rows if isinstance(row, list))


def _sample(pair: Any) -> Record | None:
    """Read a time and a value, in either order."""
    if not isinstance(pair, list) or len(pair) != 2 or any(isinstance(cell, list | dict) for cell in pair):
        return None
    time, value = pair if _is_time(pair[0]) else reversed(pair)
    return {"time": time, "value": value} if _is_time(time) else None


def _is_time(cell: Any) -> bool:
    if type(cell) is Numeral:
        return math.isfinite(number := float(cell)) and is_unix(number)
    return isinstance(cell, str) and not cell.isdigit() and is_moment(cell)


def _is_time_key(key: str) -> bool:
    return _is_time(Numeral(key) if key.isdecimal() else key)


def _firsts(row: Any) -> Any:
    return (
        [cell[0] if isinstance(cell, list) and cell else cell for cell in row]
        if isinstance(row, list)
        else row
    )


def _is_times(key: str, cells: list[Any]) -> bool:
    return bool(TIME_NAME.fullmatch(key.removesuffix("s"))) and isinstance(cells[0], str)


def _is_names(value: Any) -> bool:
    return (
        isinstance(value, list)
        and bool(value)
        and all(type(name) is str and not _is_time(name) for name in value)
    )


def _has_own_time(value: Any) -> bool:
    """Tell whether this is an object with a time, and with no rows of its own under a name."""
    if not isinstance(value, dict) or any(
        isinstance(value.get(key), list) for key in ("values", "data", "feeds")
    ):
        return False
    return any(
        (TIME_NAME.fullmatch(key) and not isinstance(cell, list))
        or (_is_time(cell) and (type(cell) is str or key in ("ts", "t", "dt")) and not _has_lists(value))
        for key, cell in value.items()
    )


def _has_lists(value: Record) -> bool:
    return any(
        isinstance(cell, list) and cell and isinstance(cell[0], list | dict) for cell in value.values()
    )


def _is_record(value: Any) -> bool:
    return isinstance(value, dict) and (_has_own_time(value) or not any(map(bool, _rows(value, {}, 1))))
