"""Builds the `compiled` back end: `python -m edgewatch.detectors.kernels.build OUTPUT_FILE`.

This is the only file that uses `numba.pycc`. The file's name is the module's. `_compiled_avx2` is for CPUs
with AVX2. `_compiled` is for any CPU of this architecture, unless EDGEWATCH_CPU names one as LLVM does, or is
`host`.
"""

import importlib
import os
import sys
from pathlib import Path

from edgewatch.detectors.kernels import ROOT, export_name, source_files, source_hash
from edgewatch.detectors.kernels.cpu import AVX2_TARGET


def build(output: Path) -> None:
    os.environ.update(EDGEWATCH_KERNELS="jit", EDGEWATCH_BUILDING="1")
    module = output.name.partition(".")[0]
    cpu = AVX2_TARGET if module.endswith("_avx2") else os.environ.get("EDGEWATCH_CPU", "")
    if cpu != "host":  # Numba would shape its loops for this machine's vectors before it exports them.
        os.environ.update(NUMBA_CPU_NAME=cpu or "generic", NUMBA_CPU_FEATURES="")
    from numba.pycc import CC

    from edgewatch.detectors.kernels import jit

    for path in source_files():
        name = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")
        if not name.startswith("edgewatch.detectors.kernels"):
            importlib.import_module(name)
    compiler = CC(module)
    compiler.output_dir, compiler.output_file = str(output.parent), output.name
    compiler.target_cpu = cpu
    for function in jit.KERNELS:
        signature, entry = jit.exportable(function)
        compiler.export(export_name(function), signature)(entry)
    checksum = source_hash()
    compiler.export("source_hash", "int64()")(lambda: checksum)
    compiler.compile()


if __name__ == "__main__":
    build(Path(sys.argv[1]))
