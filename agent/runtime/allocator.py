"""This module tunes glibc's allocator for a flood of samples. The parameters are in mallopt(3)."""

import contextlib
import functools

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_KEPT_BYTES = 2**24
"""This much freed memory is kept for reuse. More serves larger blocks, and stays resident."""


@functools.cache
def keep_freed_memory() -> None:
    """Stop handing each large array back to the kernel, which must then clear its pages for the next one."""
    with contextlib.suppress(ImportError, OSError, AttributeError):  # Other C libraries lack `mallopt`.
        import ctypes

        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES // 2)
