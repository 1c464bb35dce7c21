"""Compiles the kernels and asks for Numba, where Numba runs. All else is in pyproject.toml."""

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


class BuildKernels(build_ext):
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
    ext_modules=[Extension("edgewatch.detectors.kernels._compiled", sources=[], optional=True)],
    cmdclass={"build_ext": BuildKernels},
)
