"""This kernel reads lines of plain decimal numbers, and gives exactly the floats that `float` gives."""

import numpy as np

from edgewatch.detectors.kernels import Bytes, Indices, Matrix, as_bytes, backend, helper, kernel

_LF, _CR, _SPACE, _PLUS, _MINUS, _POINT, _ZERO = b"\n\r +-.0"
_MOST_DIGITS = 15
"""This many digits fit a float exactly, as do the powers below, so one division rounds correctly."""
_POWERS = np.array([float(10**k) for k in range(_MOST_DIGITS + 1)])


@helper
def _byte(data: Bytes, at: int) -> int:
    """An unsigned index spares each access the test for one that counts from the end."""
    return int(data[np.uint64(at)])


@helper
def _digits(data: Bytes, at: int, whole: int) -> tuple[int, int]:
    """Append digits to a whole number, and return it with the index after them."""
    while _ZERO <= _byte(data, at) <= _ZERO + 9:
        whole, at = 10 * whole + _byte(data, at) - _ZERO, at + 1
    return whole, at


@helper
def _number(data: Bytes, at: int) -> tuple[float, int]:
    """Return the number at `at` and the index after it. The index is -1 if it is not a plain number."""
    sign = -1.0 if data[at] == _MINUS else 1.0
    start = at + 1 if data[at] == _MINUS or data[at] == _PLUS else at
    whole, at = _digits(data, start, 0)
    digits, decimals = at - start, 0
    if data[at] == _POINT:
        whole, end = _digits(data, at + 1, whole)
        decimals, at = end - at - 1, end
    if not 0 < digits + decimals <= _MOST_DIGITS:
        return 0.0, -1
    return sign * whole / _POWERS[decimals], at


@kernel
def _read(data: Bytes, delimiter: int, table: Matrix, rows: Indices) -> None:
    """The data ends in LF, which stops every scan. `rows[0]` is left alone if any line is not plain."""
    row, at, last = 0, 0, table.shape[1] - 1
    while at < len(data):
        if data[at] != _LF and data[at] != _CR:
            if row == len(table):
                return
            for column in range(last + 1):
                if column and data[at] == _SPACE:  # As in "1.5, 2".
                    at += 1
                table[row, column], at = _number(data, at)
                if at < 0 or (data[at] != delimiter if column < last else data[at] not in (_LF, _CR)):
                    return
                at += 1
            row += 1
        else:
            at += 1
    rows[0] = row


def plain_table(lines: bytes, delimiter: bytes, width: int) -> Matrix | None:
    """Return a row for each line that is not empty, or None unless each is `width` numbers like `-12.5`.

    It is also None where kernels run as Python, since the caller's own way is then the quicker.
    """
    if backend() == "python":
        return None
    table, rows = np.empty(((len(lines) + 1) // (2 * width), width)), np.full(1, -1, np.int64)
    _read(as_bytes(lines + b"\n"), ord(delimiter), table, rows)
    return table[: rows[0]].copy() if rows[0] >= 0 else None
