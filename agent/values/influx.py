"""This module reads InfluxDB's line protocol: `measurement,tag=a field=1.5,count=3i 1700000000000000000`."""

import re
from typing import NamedTuple

from edgewatch.agent.values.json_text import text_cell
from edgewatch.agent.values.numbers import Fields

_NAME = r"(?>(?:[^\\ ,=]|\\.)+)"
_TAG_VALUE = r"(?>(?:[^\\ ,]|\\.)*)"
_VALUE = r'"(?>(?:[^"\\]|\\.)*)"|[^ ,"]*+'
_LINE = re.compile(
    rf"(?P<measurement>(?![#{{\[\"]){_NAME})(?P<tags>(?>(?:,{_NAME}={_TAG_VALUE})*)) ++"
    rf"(?P<fields>{_NAME}=(?:{_VALUE})(?>(?:,{_NAME}=(?:{_VALUE}))*))(?: ++(?P<time>-?\d{{1,19}}))?"
)
_TAG = re.compile(rf",({_NAME})=({_TAG_VALUE})")
_FIELD = re.compile(rf"({_NAME})=({_VALUE})")
_ESCAPE = re.compile(r'\\([ ,="\\])')
_INTEGER = re.compile(r"-?\d++[iu]")
_FLAGS = {"t": "true", "T": "true", "f": "false", "F": "false"}


class Point(NamedTuple):
    """A point is one line. Its series are named `<measurement>.<tag values>.<field>`."""

    measurement: str
    tags: dict[str, str]
    fields: Fields
    time: str = ""
    """These are the digits of its timestamp, if it has one. The line does not say in which unit."""

    @property
    def sender(self) -> tuple[str, ...]:
        """This is the measurement, and then the values of the tags in the order of their keys."""
        return self.measurement, *(value for _, value in sorted(self.tags.items()) if value)


def split_influx(line: str) -> Point | None:
    """Return the point on a line, or None if it is not line protocol."""
    if not (match := _LINE.fullmatch(line.strip())):
        return None
    tags = {_unescaped(key): _unescaped(value) for key, value in _TAG.findall(match["tags"])}
    fields = {_unescaped(key): _cell(key, value) for key, value in _FIELD.findall(match["fields"])}
    return Point(_unescaped(match["measurement"]), tags, fields, match["time"] or "")


def is_surely_influx(line: str) -> bool:
    """Return whether a line is a point with tags or a time. `Air temp=20.5` may be a labelled line."""
    point = split_influx(line)
    return point is not None and bool(point.tags or point.time)


def _cell(key: str, value: str) -> str:
    if value.startswith('"'):
        return text_cell(key, _unescaped(value[1:-1]))
    return value[:-1] if _INTEGER.fullmatch(value) else _FLAGS.get(value, value)


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text
