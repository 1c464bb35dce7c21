"""This module recognises lines of delimited numbers, with any header, decimal commas and id column."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise

from edgewatch.agent.values.keys import is_clock
from edgewatch.onboarding.draft import Draft
from edgewatch.onboarding.names import field_names, is_id, split_unit

_DELIMITERS = ("\t", ";", "|", ",", " ")
"""A comma may also mark decimals, and a space may only pad, so those two are tried last."""
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_STAMP = re.compile(r'"\d+"|"?(?=.*(\d:\d|\d[-/.]\d+[-/.]\d))[\d:/.+ TZAPM-]+"?')
"""This is a date, a time, or the quoted row number that R writes."""
_LONGEST_CELL = 64


def guess_table(lines: Sequence[str], headers: Sequence[str]) -> Draft | None:
    """Return the `csv` settings that fit most of `lines`. A header is looked for among `headers`."""
    for delimiter in _DELIMITERS:
        rows = [_cells(line, delimiter) for line in lines]
        shape, count = Counter(map(_shape, rows)).most_common(1)[0]
        if 2 * count >= len(rows) and (len(shape) > 1 or delimiter == " "):
            columns = list(zip(*(row for row in rows if _shape(row) == shape), strict=True))
            if draft := _draft(columns, delimiter, headers):
                return draft
    return None


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    return [cell.strip() for cell in line.rstrip(" ").removesuffix(delimiter).split(delimiter)]


def _shape(cells: Sequence[str]) -> tuple[bool, ...]:
    """Tell which cells are numbers."""
    return tuple(len(cell) <= _LONGEST_CELL and bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _draft(columns: Sequence[Sequence[str]], delimiter: str, headers: Sequence[str]) -> Draft | None:
    numeric = [k for k, column in enumerate(columns) if all(_shape(column))]
    if not numeric:
        return None
    header = _header(columns, numeric, delimiter, headers)
    labels, units = zip(*map(split_unit, header or [""] * len(columns)), strict=True)
    if header:
        ids = [k for k, label in enumerate(labels) if is_id(label, holds_text=k not in numeric)]
    else:
        ids = [0] if _first_is_id(columns, numeric) else []
    measured = [k for k in numeric if k not in ids]
    skipped = [column for k, column in enumerate(columns) if k not in ids and k not in numeric]
    if not measured or not all(_can_skip(column, delimiter, bool(header)) for column in skipped):
        return None

    if header:
        kept = sorted(ids + measured)
        names = dict(zip(kept, field_names(labels[k] for k in kept), strict=True))
    else:
        names = dict.fromkeys(ids, "id")
        names |= zip(measured, field_names([""] * len(measured)), strict=True)
    draft = Draft(
        keys={"format": "csv", "fields": tuple(names.get(k, "") for k in range(len(columns)))},
        units={names[k]: unit for k in measured if (unit := units[k])},
        ignored=tuple(names[k] for k in measured if is_clock(names[k])),
    )
    if delimiter != "," and len(columns) > 1:
        draft.keys["delimiter"] = delimiter
    if any("," in cell for k in measured for cell in columns[k]):
        draft.keys |= {"delimiter": delimiter, "decimal": ","}
    if ids:
        draft.keys["id_field"] = tuple(names[k] for k in ids)
    if not header:
        draft.notes.append('The device does not name its values. You can rename them in "fields".')
        if not ids and len(measured) > 1 and measured[0] == 0 and _takes_turns(columns[0]):
            draft.notes.append(f'If the first one tells devices apart, add: id_field = "{names[0]}"')
    return draft


def _holds_stamps(column: Sequence[str]) -> bool:
    return 2 * sum(bool(_STAMP.fullmatch(cell[:_LONGEST_CELL])) for cell in column) > len(column)


def _can_skip(column: Sequence[str], delimiter: str, is_named: bool) -> bool:
    """A column may be skipped unless it holds readings such as `21.5C`, or the words of a sentence."""
    if _holds_stamps(column):
        return True
    if delimiter == " " or any(_NUMBER.match(cell) for cell in column):
        return is_named
    return is_named or 2 * len(set(column)) <= len(column)


def _header(
    columns: Sequence[Sequence[str]], numeric: Sequence[int], delimiter: str, lines: Sequence[str]
) -> list[str] | None:
    """Return the last line that has a word above each column of numbers, and a row just below it."""
    shape = _shape([column[0] for column in columns])
    for number, line in reversed(list(enumerate(lines))):
        if not any(_shape(_cells(below, delimiter)) == shape for below in lines[number + 1 : number + 3]):
            continue
        cells = [cell.strip('"') for cell in _cells(line, delimiter)]
        if len(cells) == len(columns) - 1 and columns[0][0].startswith('"'):
            cells.insert(0, "")  # R gives its row numbers no name.
        if len(cells) != len(columns) or not all(re.match(r"[#\s]*[^\W\d]", cells[k]) for k in numeric):
            continue
        # A boot message may have as many words as there are columns, and a failed reading says `nan`.
        is_prose = (delimiter == " " and not _is_heading(cells)) or line.endswith((".", "!"))
        if not is_prose and not {"nan", "inf", "ovf"} & {cell.lower() for cell in cells}:
            return cells
    return None


def _is_heading(words: Sequence[str]) -> bool:
    """With only spaces between them, words are taken for names if one is that of a clock, id or unit."""
    return any(is_clock(w) or is_id(w, holds_text=False) or split_unit(w)[1] for w in words)


def _takes_turns(column: Sequence[str]) -> bool:
    """Return whether a few words or whole numbers keep coming round, as the ids of a gateway's motes do."""
    changes = sum(one != other for one, other in pairwise(column))
    is_plain = all(re.fullmatch(r"[\w:-]{1,64}", cell, re.ASCII) for cell in column)
    return is_plain and 2 * len(set(column)) <= len(column) <= 2 * changes


def _first_is_id(columns: Sequence[Sequence[str]], numeric: Sequence[int]) -> bool:
    """A noisy reading takes turns too. So a number is an id only if each id has its own course of values."""
    if not _takes_turns(columns[0]) or _holds_stamps(columns[0]):
        return False
    return 0 not in numeric or any(_is_steadier_by(columns[0], columns[k]) for k in numeric[1:])


def _is_steadier_by(ids: Sequence[str], column: Sequence[str]) -> bool:
    values = [float(cell.replace(",", ".")) for cell in column]
    by_id = defaultdict[str, list[float]](list)
    for id_, value in zip(ids, values, strict=True):
        by_id[id_].append(value)
    own_steps = [abs(b - a) for own in by_id.values() for a, b in pairwise(own)]
    all_steps = [abs(b - a) for a, b in pairwise(values)]
    # A value that follows the first one exactly is a function of it, such as volts beside counts.
    return any(own_steps) and 3 * sum(own_steps) / len(own_steps) < sum(all_steps) / len(all_steps)
