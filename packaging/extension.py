"""This module compiles the kernels for a package, and keeps the result for the next build."""

import hashlib
import os
import shutil
import sys
from importlib.metadata import distributions
from pathlib import Path

import libraries
from layout import CHECKOUT, PYPROJECT, PYTHON, Architecture, extract_root, run


def compiled(architecture: Architecture, cache: Path) -> list[Path]:
    """Return the extension modules of the checkout's kernels. A cross build has no AVX2 twin."""
    is_native_x86 = architecture.machine == "x86_64" and not architecture.is_foreign
    has_twin = is_native_x86 and not os.environ.get("EDGEWATCH_CPU")
    names = ["_compiled", "_compiled_avx2"] if has_twin else ["_compiled"]
    return [_module(name, architecture, cache) for name in names]


def _module(name: str, architecture: Architecture, cache: Path) -> Path:
    suffix = f"{sys.implementation.cache_tag}-{architecture.machine}-linux-gnu.so"
    module = cache / f"kernels-{_fingerprint()}" / f"{name}.{suffix}"
    if module.exists():
        return module
    print(f"Compiling {name} for {architecture.name}. This takes two or three minutes.", flush=True)
    draft = module.with_name(f"{name}.draft.so")
    draft.parent.mkdir(parents=True, exist_ok=True)
    python, prefix = _tools(cache) / "bin/python", f"{architecture.machine}-linux-gnu-"
    if architecture.is_foreign:
        toolchain = _cross_toolchain(architecture, prefix, cache)
        run(python, CHECKOUT / "packaging/cross.py", f"{architecture.machine}", draft, **toolchain)
    else:
        run(python, "-m", "edgewatch.detectors.kernels.build", draft)
    run(f"{prefix}strip", "--strip-unneeded", draft)
    return draft.rename(module)


def licence(cache: Path) -> str:
    """Return Numba's licence, since a part of its runtime is linked into the extension."""
    [folder] = _tools(cache).glob("lib/*/site-packages")
    [numba] = distributions(name="numba", path=[str(folder)])
    return libraries.licence(numba)


def _fingerprint() -> str:
    digest = hashlib.sha256(os.environ.get("EDGEWATCH_CPU", "").encode())
    for folder in ("detectors", "agent/parsing"):
        for path in sorted((CHECKOUT / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def _tools(cache: Path) -> Path:
    """Return a virtual environment that has what the build needs."""
    folder = cache / f"tools-{PYTHON}"
    if not (folder / "ready").exists():
        needs = PYPROJECT["build-system"]["requires"] + PYPROJECT["tool"]["edgewatch"]["build-dependencies"]
        run(sys.executable, "-m", "venv", folder)
        run(folder / "bin/pip", "install", "--quiet", "--no-compile", *needs)
        (folder / "ready").touch()
    return folder


def _cross_toolchain(architecture: Architecture, prefix: str, cache: Path) -> dict[str, str]:
    """Return the environment in which setuptools uses the target's compilers and Python headers."""
    if not (shutil.which(f"{prefix}g++") and shutil.which("mmdebstrap")):
        raise SystemExit(f"this needs: apt install mmdebstrap g++-{prefix.replace('_', '-').rstrip('-')}")
    root = cache / f"headers-{PYTHON}-{architecture.name}"
    if not (root / "usr/include" / PYTHON).exists():
        shutil.rmtree(root, ignore_errors=True)
        extract_root(root, architecture.name, [f"lib{PYTHON}-dev"])
    # Given with the compiler, these come before the folder of this system's headers.
    headers = f"-I{root}/usr/include/{PYTHON} -idirafter {root}/usr/include"
    return {
        "CC": f"{prefix}gcc {headers}",
        "CXX": f"{prefix}g++ {headers}",
        "CFLAGS": "-O2",
        "CXXFLAGS": "-O2",
        "LDSHARED": f"{prefix}gcc -shared",
        "LDCXXSHARED": f"{prefix}g++ -shared",
        "PYTHONPATH": str(CHECKOUT),
    }
