"""Compiles the kernels for the other 64-bit architecture: `python cross.py MACHINE OUTPUT_FILE`.

Numba has no cross build. But Linux on x86-64 and on AArch64 has the same sizes, alignments and byte order,
so the LLVM code that Numba makes for a generic CPU of one suits the other. Only the last step, from that
code to an object file, is replaced here. The caller sets CC and its like for Numba's own C sources.
"""

import os
import sys
from pathlib import Path


def build_for(machine: str, output: Path) -> None:
    cpu = os.environ.pop("EDGEWATCH_CPU", "")
    if cpu == "host":
        raise SystemExit("EDGEWATCH_CPU=host names a CPU of another architecture")
    os.environ.update(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")  # Numba reads these as it loads.
    from llvmlite import binding as llvm
    from numba.core.codegen import AOTCodeLibrary

    from edgewatch.detectors.kernels.build import build

    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    triple = f"{machine}-unknown-linux-gnu"
    target = llvm.Target.from_triple(triple).create_target_machine(
        cpu, opt=3, reloc="pic", codemodel="default"
    )

    def emit_for_target(library: AOTCodeLibrary) -> bytes:
        module = llvm.parse_bitcode(library.emit_bitcode())
        module.triple = triple
        module.data_layout = str(target.target_data)
        return target.emit_object(module)

    AOTCodeLibrary.emit_native_object = emit_for_target
    build(output)


if __name__ == "__main__":
    build_for(sys.argv[1], Path(sys.argv[2]))
