"""Kernels are written once, and run on any of three back ends.

A kernel is a function in Numba's subset of Python that takes a whole block in one call. It runs as:

- `compiled`: from an extension module that the package build made. Numba is not imported.
- `jit`: compiled by Numba when its module is imported.
- `python`: as it is written, on light views of its records.

The first that works is used, unless EDGEWATCH_KERNELS names one. On x86-64 there is a second extension, for
CPUs with AVX2. It gives the same scores, and the name `generic` passes it over.
"""

import contextlib
import functools
import importlib
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, ParamSpec, TypeVar, cast, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgewatch.detectors.kernels import cpu

Vector = Annotated[NDArray[np.float64], "float64", 1]
Matrix = Annotated[NDArray[np.float64], "float64", 2]
Indices = Annotated[NDArray[np.int64], "int64", 1]
Codes = Annotated[NDArray[np.int32], "int32", 2]
Bytes = Annotated[NDArray[np.uint8], "uint8", 1]

Rows = Annotated[NDArray[np.float64], "float64", 2, "strided"]
"""A matrix whose rows may lie apart, such as one array field of every subject's record."""

Records = NDArray[np.void]
"""An array of records, which may lie apart. A kernel takes `Annotated[Records, TYPE, dimensions]`."""

Record = np.void
"""One record. Write `s["run"]`, since `s.run` does not work on the `python` back end."""

ROOT = Path(__file__).parents[2]
FOLDERS = ("detectors", "agent/parsing")
"""Kernels and their helpers may be only in these folders."""

_P = ParamSpec("_P")
_R = TypeVar("_R")


def as_floats(array: ArrayLike) -> NDArray[np.float64]:
    """Return the array as a kernel takes it, copied only if it must be."""
    floats = np.asarray(array, np.float64)
    return floats if floats.flags.carray else floats.copy()


def as_bytes(data: bytes) -> NDArray[np.uint8]:
    return np.frombuffer(bytearray(data), np.uint8)


def source_files() -> list[Path]:
    return sorted(path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py"))


@functools.cache
def source_hash() -> int:
    """Return a checksum of the whole folders, since a kernel may take helpers and constants from any file."""
    checksum = 0
    for path in source_files():
        checksum = zlib.crc32(path.read_bytes(), checksum)
    return checksum


def export_name(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__name__}".replace(".", "_")


def parameter_types(function: Callable[..., Any]) -> list[Any]:
    return [hint for name, hint in function.__annotations__.items() if name != "return"]


def array_type(hint: Any) -> tuple[np.dtype[Any], int, bool]:
    """Return the element type and the dimensions of an annotated array, and whether it may be strided."""
    _, element, ndim, *strided = get_args(hint)
    dtype = np.dtype(element)
    return dtype, ndim, bool(strided or dtype.names)


@functools.cache
def _extension() -> ModuleType | None:
    """Return the quickest extension that this CPU can run, and that was built from these sources."""
    is_tuned = os.environ.get("EDGEWATCH_KERNELS") != "generic" and cpu.has_avx2()
    for name in ("_compiled_avx2", "_compiled") if is_tuned else ("_compiled",):
        with contextlib.suppress(ImportError):
            module = importlib.import_module(f"{__name__}.{name}")
            if module.source_hash() == source_hash():
                return module
    return None


@functools.cache
def backend() -> str:
    """Return the back end in use: `compiled`, `jit` or `python`."""
    wanted = os.environ.get("EDGEWATCH_KERNELS")
    if wanted == "python":
        return "python"
    if wanted != "jit" and _extension():
        return "compiled"
    try:
        importlib.import_module("edgewatch.detectors.kernels.jit")
    except Exception:  # Where executable memory is forbidden, Numba raises OSError.
        return "python"
    return "jit"


def helper(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Mark a function that kernels call."""
    if backend() == "jit":
        from edgewatch.detectors.kernels import jit

        jit.register_helper(function)
    return function


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Mark a function that Python calls, by position, and that writes its results into arrays.

    Parameters are annotated with this module's array types, `int`, `float` or `bool`, and it may return
    one of the last three. Compiled code checks nothing, so the types of arrays are checked here, and their
    sizes by the caller.
    """
    run: Callable[..., _R] = function
    if packed := backend() == "compiled":
        run = getattr(_extension(), export_name(function))
    elif backend() == "jit":
        from edgewatch.detectors.kernels import jit

        run = jit.compile_kernel(function)
    else:
        from edgewatch.detectors.kernels import plain

        run = plain.with_views(function)
    arrays = [
        (position, *array_type(hint))
        for position, hint in enumerate(parameter_types(function))
        if get_args(hint)
    ]

    @functools.wraps(function)
    def checked(*arguments: Any) -> _R:
        for position, dtype, ndim, strided in arrays:
            array = arguments[position]
            if (
                (array.dtype is not dtype and array.dtype != dtype)  # Comparing record types is slow.
                or array.ndim != ndim
                or not (array.flags.behaved if strided else array.flags.carray)
            ):
                kind = "array" if strided else "C array"
                raise TypeError(f"argument {position} must be a writable {kind} of {dtype} in {ndim}-D")
        return run(arguments) if packed else run(*arguments)

    return cast("Callable[_P, _R]", checked)
