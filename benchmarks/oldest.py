"""Runs the tests of the core with the oldest release of each library that pyproject.toml allows.

The kernels are compiled with the oldest Numba and setuptools too, in a copy of the checkout. The test tools
are the newest. Arguments replace the list of tests.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
EXTRAS = ("collector", "modbus", "postgres", "tables", "train")
TOOLS = ("aiosmtpd", "hypothesis", "playwright", "pytest", "pytest-xdist")
CORE = [
    f"tests/{name}" for name in ("detectors", "agent", "transports", "collector", "edgewatch", "released")
]
_NOT_SOURCE = shutil.ignore_patterns(".*", "*.egg-info", "*.so", "__pycache__", "build", "dist")


def oldest(*groups):
    return sorted({re.sub(r">=([\d.]+).*", r"==\1", each) for group in groups for each in group})


def oldest_requirements():
    """Return the pins of the agent and its build, and those of the extras."""
    declared = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    core = oldest(declared["build-system"]["requires"], *declared["tool"]["edgewatch"].values())
    return core, oldest(*(declared["project"]["optional-dependencies"][extra] for extra in EXTRAS))


def trial(folder, tests):
    shutil.copytree(CHECKOUT, checkout := folder / "checkout", symlinks=True, ignore=_NOT_SOURCE)
    venv.create(folder / "venv", with_pip=True)
    python = folder / "venv/bin/python"
    core, extras = oldest_requirements()
    print(*core, *extras, flush=True)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    for arguments in (
        ["pip", "install", "--quiet", *extras, *TOOLS],
        # These come second, since an extra may ask for a later one than the agent alone needs.
        ["pip", "install", "--quiet", "--no-warn-conflicts", *core],
        ["pip", "install", "--quiet", "--no-deps", "--no-build-isolation", "--editable", "."],
        ["edgewatch", "--version"],
        ["pytest", "-q", "--tb=short", "-n", "auto", "-m", "not slow", *tests],
    ):
        if code := subprocess.run([python, "-m", *arguments], cwd=checkout, env=environment).returncode:
            return code
    return 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(trial(Path(scratch), sys.argv[1:] or CORE))
