"""Builds the `compiled` back end: `python -m detectors.kernels.build OUTPUT_FILE`.

The only file that uses `numba.pycc`. The code is for any CPU of this architecture.
"""

import importlib
import os
import sys
from pathlib import Path

from detectors.kernels import ROOT, export_name, source_files, source_hash


def build(output: Path) -> None:
    os.environ.update(EDGEWATCH_KERNELS="jit", EDGEWATCH_BUILDING="1")
    from numba.pycc import CC

    from detectors.kernels import jit

    for path in source_files():
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        if not name.startswith("detectors.kernels"):
            importlib.import_module(name)
    compiler = CC("_compiled")
    compiler.output_dir, compiler.output_file = str(output.parent), output.name
    for function in jit.KERNELS:
        compiler.export(export_name(function), jit.signature(function))(function)
    checksum = source_hash()
    compiler.export("source_hash", "int64()")(lambda: checksum)
    compiler.compile()


if __name__ == "__main__":
    build(Path(sys.argv[1]))
