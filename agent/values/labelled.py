"""This module splits the `label: value` and `key=value` lines that sketches and loggers print."""

import re
from collections.abc import Iterator

from edgewatch.agent.values.names import distinct
from edgewatch.agent.values.numbers import Fields, Text, is_state
from edgewatch.agent.values.units import known_unit, parse_quantity

_STAMP = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ])?\d\d?:\d\d[\d:.]*+(?: ?[AP]M|Z|[-+]\d\d:?\d\d)?"
_LEADING_STAMP = re.compile(rf"\s*+\[?({_STAMP})\]?")
_NUMBER = r"[-+]?[\d.,]{0,32}\d"
_LABEL_OR_NUMBER = re.compile(rf"(?<!\w)(?P<label>[^\W\d][^:=,;|\t]{{0,63}}+)[:=]\s{{0,16}}|{_NUMBER}")
_NEXT_LABEL = re.compile(r"[^\W\d]\w{0,63}+(?:\s?=|:(?:\s|[-+]?[\d.]{1,32}+(?![:\w])))")
_MORE_WORDS = re.compile(r" [^\W\d][^:=,;|\t]{0,63}+(?![:=])")
"""In `Error: no sensor`, the `no` is not a state."""
_READING = re.compile(rf"{_NUMBER}|-?(?i:nan|inf|ovf)")
_OTHER = re.compile(rf"{_STAMP}|(?>(?:[^\s,;|]|,(?=\d))*)")
_UNIT = re.compile(r" ?((?:[°*º] )?[^\s\d,;|:=().-][^\s,;|:=().-]{0,15}+)(?![(]|\s?[:=])")
_UNIT_ENDS = re.compile(r"\s*+$|  |\s?[,;|\t(\d]")
_COMMON_UNIT = re.compile(
    r" ?(%(?:RH)?|[°*º]? ?[CF]|[mk]?(?:V|A|Wh?|Hz|g|m|s|bar)|[kh]?Pa|cm|ppm|lu?x|rpm|dBm?)(?![\w(]|\s?[:=])"
)
"""These count whatever follows. Another word, such as `min` or `in`, may as well begin the next label."""


def split_labelled(line: str) -> Fields:
    """Read the pairs of a line. A cell keeps its unit, as in `21.5 °C`, and a leading time is named `time`.

    A number with no label is left out, and a label with no value has an empty cell.
    """
    stamp = _LEADING_STAMP.match(line)
    pairs = [pair for pair in _parts(line, stamp.end() if stamp else 0) if pair[0]]
    if stamp and pairs:
        pairs.insert(0, ("time", stamp[1]))
    return dict(zip(distinct(label for label, _ in pairs), (cell for _, cell in pairs), strict=True))


def is_labelled(line: str) -> bool:
    """Return whether a line of unknown format is made of pairs, and is not a table's row with one in it.

    A number with no label must follow a labelled one and have a unit, or else be outnumbered by those.
    """
    stamp = _LEADING_STAMP.match(line)
    parts = list(_parts(line, stamp.end() if stamp else 0))
    strays = [cell for label, cell in parts if not label]
    if not strays:
        return any(cell for _, cell in parts)
    readings = sum(bool(label and cell and parse_quantity(cell, ".")) for label, cell in parts)
    plain = sum(" " not in cell for cell in strays) if parts[0][0] else len(strays)
    return plain < readings and '"' not in line


def _parts(line: str, position: int) -> Iterator[tuple[str, str]]:
    """Yield each label with its cell. A number that has no label comes with an empty one."""
    while found := _LABEL_OR_NUMBER.search(line, position):
        label = (found["label"] or "").strip()
        start = found.end() if label else found.start()
        reading = _READING.match(line, start)
        if reading and (unit := _unit_at(line, reading.end())):
            cell, position = f"{reading[0]} {unit[1]}", unit.end()
        elif label and _NEXT_LABEL.match(line, start):
            cell, position = "", start
        else:
            other = _OTHER.match(line, start) if label else found
            cell, position = (other[0], other.end()) if other else ("", start)
            if cell.count('"') == 1:  # The pairs are one quoted cell of a table.
                cell = cell.removesuffix('"')
        yield label, Text(cell) if is_state(cell) and _MORE_WORDS.match(line, position) else cell


def _unit_at(line: str, position: int) -> re.Match[str] | None:
    unit = _UNIT.match(line, position)
    if unit and known_unit(unit[1]):
        is_word = unit.start(1) > position and unit[1].isalpha() and unit[1].isascii()
        if not is_word or _UNIT_ENDS.match(line, unit.end()):
            return unit
    return _COMMON_UNIT.match(line, position)
