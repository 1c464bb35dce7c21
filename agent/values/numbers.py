"""This module reads numbers as people, spreadsheets and firmware write them."""

import math
import re
import unicodedata
from typing import Literal

DecimalMark = Literal[".", ","]

Fields = dict[str, str]
"""These are the cells of one record, by name."""

_STATES = (
    ("true", "false"),
    ("on", "off"),
    ("yes", "no"),
    ("open", "closed"),
    ("opened", "close"),
    ("locked", "unlocked"),
    ("active", "inactive"),
    ("enabled", "disabled"),
    ("running", "stopped"),
    ("detected", "clear"),
    ("wet", "dry"),
    ("home", "not_home"),
)
"""The first of each pair is 1. `high` and `low` are left out, since they often have a `medium` between."""
_MISSING = (
    *("", "-", "--", "---", "----", "?", "\N{EN DASH}", "\N{EM DASH}", "na", "n/a", "null", "none", "nil"),
    *("nan", "-nan", "+nan", "nan(ind)", "-nan(ind)", "1.#qnan", "-1.#ind", "1.#inf", "-1.#inf"),
    *("ovf", "-ovf", "overflow", "undefined", "unavailable", "unknown", "missing", "no data"),
    *("#n/a", "#div/0!", "#value!", "#num!", "#ref!", "\N{INFINITY}", "-\N{INFINITY}"),
)
_WORDS = dict.fromkeys(_MISSING, math.nan) | {
    word: value for pair in _STATES for word, value in zip(pair, (1.0, 0.0), strict=True)
}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<group>[., '\u2019])\d{3}((?P=group)\d{3})*([.,]\d+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LAST_MARK = re.compile(r"[-+]?[\d.,]*([.,])\d++([eE][-+]?\d+)?")
_IP_ADDRESS = re.compile(r"([12]\d\d\.){3}[12]\d\d")


class Text(str):
    """A splitter gives this for a cell that it knows to be text, however much it looks like a number.

    It can still be an id. `str(cell)` drops the mark, for a field that the user asked for by name.
    """

    __slots__ = ()


def parse_number(cell: str, decimal: DecimalMark | None = None) -> float | None:
    """Return a finite number, NaN for a cell that stands for no sample, or None for anything else.

    A state such as `on` or `closed` is 1 or 0. `nan`, `inf`, `ovf`, `unavailable` and the like are NaN.
    `decimal` settles only what could be read both ways. Without it, 1.234 is a fraction and 1,234 is None.
    """
    if not cell:
        return math.nan
    if type(cell) is Text:
        return None
    # Most cells need no more than this. Where the comma marks decimals, a point calls for a closer look.
    usual = cell.replace(".", "?").replace(",", ".") if decimal == "," else cell
    if (number := _plain(usual)) is not None:
        return number
    cell = unicodedata.normalize("NFKC", cell).strip().replace("\N{MINUS SIGN}", "-")
    if (number := _WORDS.get(cell.lower())) is not None:
        return number
    if _EITHER_WAY.fullmatch(cell):
        if decimal is None and "," in cell:
            return None
        cell = cell.replace("." if decimal == "," else ",", "")
    elif (grouped := _GROUPED.fullmatch(cell)) and (decimal == "," or not _IP_ADDRESS.fullmatch(cell)):
        cell = cell.replace(grouped["group"], "")
    return _plain(cell.replace(",", "."))


def is_state(cell: str) -> bool:
    """Return whether a cell is a word for 1 or 0. In a header, `Open` or `NO` is a name instead."""
    return _WORDS.get(cell.strip().lower()) in (0, 1)


def reads_either_way(cell: str) -> bool:
    """Return whether the cell's one mark may stand for decimals or for thousands, as in 1,234."""
    return bool(_EITHER_WAY.fullmatch(cell))


def decimal_mark(cell: str) -> DecimalMark | None:
    """Return the decimal mark that a cell proves, if it proves one."""
    if (match := _LAST_MARK.fullmatch(cell)) and cell.count(match[1]) == 1 and not reads_either_way(cell):
        return "," if match[1] == "," else "."
    return None


def _plain(cell: str) -> float | None:
    try:
        number = float(cell)
    except ValueError:
        return None
    if "_" in cell:
        return None
    return number if math.isfinite(number) else math.nan
