"""Tells Numba how to compile the two primitives of `core.tiles`. Importing this module imports Numba."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

_BYTES = 8  # The size of a 64-bit float.


class _Lane(types.Record):  # type: ignore[misc]
    """A lane has the names of a record, but its fields lie `lanes` times as far apart.

    It claims the size of one float. So the lanes of an array interleave, and each field forms a vector.
    """

    dtype = np.dtype((np.void, _BYTES))  # NumPy has no such type, and Numba asks only for the size.

    def __init__(self, record: Any, lanes: int) -> None:
        fields = []
        for name, field in record.fields.items():
            kind = _Lane(field.type, lanes) if isinstance(field.type, types.Record) else field.type
            if kind == types.float64 or isinstance(kind, _Lane):
                fields.append((name, {"type": kind, "offset": field.offset * lanes}))
        self.lanes = lanes
        super().__init__(fields, _BYTES, aligned=True)


register_model(_Lane)(models.RecordModel)


def _offsets(record: Any, start: int = 0) -> Iterator[int]:
    """Give the offset of each 64-bit float of a record that is not in an array."""
    for field in record.fields.values():
        if isinstance(field.type, types.Record):
            yield from _offsets(field.type, start + field.offset)
        elif field.type == types.float64:
            yield start + field.offset


def _tile_on_stack(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The compiler knows that no other array overlaps the stack, so loops over a tile need no such check."""
    tile_type = signature.return_type
    floats = max(_offsets(tile_type.dtype)) // _BYTES + tile_type.dtype.lanes
    memory = cgutils.alloca_once(builder, context.get_value_type(types.float64), size=floats)
    memory.align = 64
    tile = context.make_array(tile_type)(context, builder)
    shape = context.make_array(signature.args[0])(context, builder, arguments[0]).shape
    stride = context.get_constant(types.intp, _BYTES)
    populate_array(tile, builder.bitcast(memory, tile.data.type), shape, [stride], stride, None)
    return tile._getvalue()


def _copy_floats(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    double, (source, target) = context.get_value_type(types.float64), arguments
    for read, written in zip(*map(_offsets, signature.args), strict=True):
        value = builder.load(cgutils.get_record_member(builder, source, read, double))
        builder.store(value, cgutils.get_record_member(builder, target, written, double))
    return context.get_dummy_value()


def register(tile_for: Callable[..., Any], copy_lane: Callable[..., Any], lanes: int) -> None:
    """Give the two functions their compiled meaning, for tiles of so many lanes."""
    type_callable(tile_for)(lambda _: lambda records: types.Array(_Lane(records.dtype, lanes), 1, "C"))
    lower_builtin(tile_for, types.Array)(_tile_on_stack)
    type_callable(copy_lane)(lambda _: lambda source, target: types.void)
    lower_builtin(copy_lane, types.Record, types.Record)(_copy_floats)
