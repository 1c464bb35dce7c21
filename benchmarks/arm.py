"""Tests the ARM packages under qemu-user: `python -m benchmarks.arm armhf|arm64`.

It needs Debian 12 with mmdebstrap, qemu-user-static and Mosquitto, and takes the package from dist/. That is
unpacked into a root of Debian's packages for the architecture. The tests are copied away from the
checkout, so that they import what the package holds.
"""

import argparse
import compileall
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness.processes import require_program

CHECKOUT = Path(__file__).resolve().parents[1]
EMULATORS = {"armhf": "qemu-arm-static", "arm64": "qemu-aarch64-static"}
BACKENDS = {"armhf": "python", "arm64": "compiled"}
PACKAGES = {
    "armhf": "python3-numpy,python3-psutil,python3-msgpack,python3-regex,libblas3,liblapack3",
    "arm64": "libstdc++6",
}
DAEMON_TESTS = "retained or next_run or both_come_back or second_agent or replays"
"""These tests of the daemon need neither the collector nor the public recordings."""


def make_root(root, architecture):
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    lists = [*Path("/etc/apt").glob("sources.list"), *Path("/etc/apt/sources.list.d").glob("*")]
    sources = [path for path in lists if release in path.read_text().split()]
    options = ["--quiet", "--variant=extract", "--skip=check/qemu", f"--architectures={architecture}"]
    # The contract trains some of its models with scikit-learn and SciPy.
    packages = f"--include=python3,python3-hypothesis,python3-sklearn,{PACKAGES[architecture]}"
    subprocess.run([require_program("mmdebstrap"), *options, packages, release, root, *sources], check=True)
    pip = [sys.executable, "-m", "pip", "install", "--quiet"]  # Debian's pytest is too old.
    subprocess.run([*pip, f"--target={root}/usr/lib/python3/dist-packages", "pytest"], check=True)
    for name in "dev", "proc", "sys", "tmp":  # qemu prefers the root's file to this system's.
        shutil.rmtree(root / name, ignore_errors=True)


def install(root, architecture):
    """Unpack the package, and return a script that stands for its Python, in child processes too."""
    if not (packages := list(CHECKOUT.glob(f"dist/edgewatch_*_{architecture}.deb"))):
        raise SystemExit(f"there is no package yet. Run: make deb ARCH={architecture}")
    shutil.rmtree(root / "usr/lib/edgewatch", ignore_errors=True)
    subprocess.run(["dpkg-deb", "--extract", max(packages), root], check=True)
    [libraries] = root.glob("usr/lib/edgewatch/lib/*/site-packages")
    compileall.compile_dir(libraries, quiet=1)  # This is much slower under emulation.
    (root / "usr/lib/python3/dist-packages/edgewatch.pth").write_text(f"{libraries}\n")
    # No package was configured, so nothing has chosen a BLAS.
    algebra = ":".join(str(path) for name in ("blas", "lapack") for path in root.glob(f"usr/lib/*/{name}"))
    python = root / "usr/bin/emulated-python"
    command = [require_program(EMULATORS[architecture]), "-L", root, "-0", python]
    command += ["-E", f"LD_LIBRARY_PATH={algebra}", root / "usr/bin" / libraries.parent.name]
    python.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, command))} "$@"\n')
    python.chmod(0o755)
    return python


def trial(architecture, root, work, only):
    """Run the checks whose names match `only`, and return the names of those that failed."""
    python = install(root, architecture)
    for name in "benchmarks", "tests":
        shutil.copytree(CHECKOUT / name, work / name)
    shutil.copy(CHECKOUT / "pyproject.toml", work)
    portable = ["-m", "benchmarks.harness.portable"]
    pytest = [python, "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider"]
    backend = (
        f"from edgewatch.detectors.kernels import backend; assert backend() == '{BACKENDS[architecture]}'"
    )
    checks = {
        f"the kernels are {BACKENDS[architecture]}": [python, "-c", backend],
        "write state here": [sys.executable, *portable, "write", work / "native"],
        f"continue on {architecture}": [python, *portable, "compare", work / "native"],
        f"write state on {architecture}": [python, *portable, "write", work / architecture],
        "continue here": [sys.executable, *portable, "compare", work / architecture],
        "the daemon": [*pytest, "tests/end_to_end/test_daemon.py", "-k", DAEMON_TESTS],
        "what earlier releases stored": [*pytest, *work.glob("tests/released/test_*format*.py")],
        "the contract": [*pytest, "tests/detectors/test_contract.py"],
    }
    emulated = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    failed = []
    for name, command in checks.items():
        if not re.search(only, name):
            continue
        print(f"== {name}", flush=True)
        place = {"cwd": work, "env": emulated} if command[0] == python else {"cwd": CHECKOUT}
        if subprocess.run(command, **place).returncode:
            failed.append(name)
    return failed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("architecture", choices=EMULATORS)
    parser.add_argument("--root", type=Path, help="a folder that keeps the root for the next run")
    parser.add_argument("--only", default="", help="a regular expression that picks checks by name")
    arguments = parser.parse_args()
    require_program("mosquitto")
    with tempfile.TemporaryDirectory() as scratch:
        root = (arguments.root or Path(scratch, "root")).resolve()
        if not root.exists():
            make_root(root, arguments.architecture)
        failed = trial(arguments.architecture, root, Path(scratch, "work"), arguments.only)
    sys.exit(f"FAILED: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
