"""The `python` back end gives kernels light views of their records, as NumPy is slow to find a field by name.

A view reads and writes the record's own memory, and gives the same scalars as the record would.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

_R = TypeVar("_R")


class _Record:
    """This is a view of one record, which it takes as an array of no dimensions."""

    __slots__ = ("_cell", "_doubles", "_parts", "_places")

    def __init__(self, cell: Any) -> None:
        self._cell = cell
        self._doubles = np.ndarray(cell.itemsize // 8, np.float64, cell)
        self._places = _places_of_doubles(cell.dtype)
        self._parts: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if (place := self._places.get(name)) is not None:
            return self._doubles[place]
        if (part := self._parts.get(name)) is None:
            part = self._parts[name] = _viewed(self._cell[name])
        return part[()] if type(part) is np.ndarray and not part.ndim else part

    def __setitem__(self, name: str, value: Any) -> None:
        if (place := self._places.get(name)) is not None:
            self._doubles[place] = value
        else:
            self._cell[name] = value


class _Records:
    """This is a view of an array of records. It makes the view of each when that is first asked for."""

    __slots__ = ("_array", "_parts", "shape")

    def __init__(self, array: Any) -> None:
        self._array = array
        self._parts: dict[int, Any] = {}
        self.shape = array.shape

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, index: Any) -> Any:
        if type(index) is not int:
            return _viewed(self._array[*np.index_exp[index], ...])
        if (part := self._parts.get(index)) is None:
            part = self._parts[index] = _viewed(self._array[index, ...])
        return part


@functools.lru_cache(maxsize=256)
def _places_of_doubles(layout: np.dtype[Any]) -> dict[str, int]:
    """Return the index of each plain 64-bit field, in a record that is read as an array of those."""
    return {name: field[1] // 8 for name, field in (layout.fields or {}).items() if field[0] == np.float64}


def _viewed(value: Any) -> Any:
    if not (isinstance(value, np.ndarray) and value.dtype.names):
        return value
    return _Records(value) if value.ndim else _Record(value)


def with_views(function: Callable[..., _R]) -> Callable[..., _R]:
    return lambda *arguments: function(*map(_viewed, arguments))
