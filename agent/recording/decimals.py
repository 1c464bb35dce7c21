"""This module tells which decimal mark a file uses."""

from collections.abc import Iterable

from edgewatch.agent.errors import InputError
from edgewatch.agent.recording.notes import quote
from edgewatch.agent.recording.settings import option
from edgewatch.agent.values.numbers import DecimalMark, decimal_mark, reads_either_way


def find_decimal(cells: Iterable[tuple[int, str]], likely: DecimalMark | None = None) -> DecimalMark | None:
    """Tell the decimal mark from cells and their line numbers. `likely` decides if the cells do not."""
    marks: set[DecimalMark] = set()
    doubt = None
    for line_number, cell in cells:
        if "," not in cell and "." in marks:  # It can show nothing new.
            continue
        if reads_either_way(cell):
            if not doubt and "," in cell:
                doubt = line_number, cell
        elif mark := decimal_mark(cell):
            marks.add(mark)
    if len(marks) == 1:
        return marks.pop()
    if doubt and not likely:
        raise InputError(
            f"line {doubt[0]}: the comma in {quote(doubt[1])} may mark decimals or thousands; "
            f'set {option("decimal")} to "," or "."'
        )
    return likely if doubt else None
