"""Tells whether this CPU can run the extension that is built for AVX2."""

import contextlib
from pathlib import Path

AVX2_TARGET = "x86-64-v3"
_FLAGS = {b"abm", b"avx", b"avx2", b"bmi1", b"bmi2", b"f16c", b"fma", b"movbe", b"xsave"}
"""These are Linux's names for all that this level of x86-64 adds. LLVM may use any of them."""


def has_avx2(cpuinfo: Path = Path("/proc/cpuinfo")) -> bool:
    """Read only as far as the first core's flags, since the whole file is slow to make on a large machine."""
    with contextlib.suppress(OSError), cpuinfo.open("rb") as lines:
        return next((_FLAGS.issubset(line.split()) for line in lines if line.startswith(b"flags")), False)
    return False
