"""The `jit` back end. Importing this module imports Numba."""

import contextlib
import os
import shutil
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast, get_args

import numba
import numba.extending

from detectors.kernels import parameter_types, source_hash

KERNELS: list[Callable[..., None]] = []
"""Every kernel seen so far, for the build."""


def signature(function: Callable[..., None]) -> Any:
    scalars = {int: numba.int64, float: numba.float64, bool: numba.boolean}
    return numba.void(
        *(
            scalars.get(hint) or numba.types.Array(getattr(numba, get_args(hint)[1]), get_args(hint)[2], "C")
            for hint in parameter_types(function)
        )
    )


def register_helper(function: Callable[..., Any]) -> None:
    # Without reference counting, passing an array to a helper costs nothing. So helpers cannot allocate.
    numba.extending.register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function)


def compile_kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Compile now, so that no sample waits for it. Survives a corrupt or unwritable cache."""
    KERNELS.append(function)
    if os.environ.get("EDGEWATCH_BUILDING"):
        return function
    with contextlib.suppress(Exception):
        folder = _cache_folder()
        try:
            return _compile(function, folder)
        except Exception:  # A power cut can leave a truncated cache file.
            shutil.rmtree(folder)
    try:
        return _compile(function, None)
    except Exception as error:
        warnings.warn(f"{function.__module__} runs as plain Python: {error}", RuntimeWarning, stacklevel=1)
        return function


def _cache_folder() -> Path:
    """A folder per version of the sources, as Numba would miss an edit to a helper in another file."""
    base = os.environ.get("CACHE_DIRECTORY") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(base, "edgewatch", f"kernels-{source_hash():08x}")


def _compile(function: Callable[..., None], cache: Path | None) -> Callable[..., None]:
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache or "")
    try:
        return cast("Callable[..., None]", numba.njit(signature(function), cache=bool(cache))(function))
    finally:
        numba.config.CACHE_DIR = before
