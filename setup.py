"""Compiles the kernels and asks for Numba, where Numba runs. All else is in pyproject.toml."""

import os
import platform
import subprocess
import sys
import tomllib
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

DECLARED = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["tool"]["edgewatch"]

# The machine is the kernel's: 32-bit Raspberry Pi OS on a Pi 4 or 5 says "aarch64".
HAS_NUMBA = platform.machine() in ("x86_64", "aarch64", "arm64") and sys.maxsize > 2**32
# The second module is for CPUs with AVX2, and is chosen at start. A build for one named CPU needs none.
HAS_TWIN = HAS_NUMBA and platform.machine() == "x86_64" and not os.environ.get("EDGEWATCH_CPU")
MODULES = ["_compiled", "_compiled_avx2"] if HAS_TWIN else ["_compiled"]


class BuildKernels(build_ext):
    def finalize_options(self):
        super().finalize_options()
        self.parallel = True

    def build_extension(self, extension):
        if not HAS_NUMBA:
            raise CompileError("Numba does not run on this system, so the kernels will be plain Python")
        output = Path(self.get_ext_fullpath(extension.name)).resolve()
        output.parent.mkdir(parents=True, exist_ok=True)
        if subprocess.run([sys.executable, "-m", "edgewatch.detectors.kernels.build", output]).returncode:
            raise CompileError("the kernels were not compiled, so edgewatch will use a slower back end")


setup(
    install_requires=DECLARED["dependencies"] + (DECLARED["jit-dependencies"] if HAS_NUMBA else []),
    setup_requires=DECLARED["build-dependencies"] if HAS_NUMBA else [],
    # The extension is declared even where it cannot be built, so that the wheel is tagged for one platform.
    ext_modules=[
        Extension(f"edgewatch.detectors.kernels.{name}", sources=[], optional=True) for name in MODULES
    ],
    cmdclass={"build_ext": BuildKernels},
)
