"""This module says what a package is built for, and where its files go on the box."""

import os
import platform
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
PYPROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))

PYTHON = f"python{sys.version_info.major}.{sys.version_info.minor}"
"""Compiled modules fit one minor version, so a package is for the one that builds it."""

HOME = Path("usr/lib/edgewatch")
"""This is a virtual environment on the box's own Python. Both packages install into it."""
LIBRARIES = HOME / "lib" / PYTHON / "site-packages"


@dataclass(frozen=True)
class Architecture:
    """An architecture has Debian's name for it, and that of compilers and wheels if it is a 64-bit one."""

    name: str
    machine: str | None

    @property
    def is_foreign(self) -> bool:
        return self.machine != platform.machine()


ARCHITECTURES = {
    "amd64": Architecture("amd64", "x86_64"),
    "arm64": Architecture("arm64", "aarch64"),
    "armhf": Architecture("armhf", None),
}


def run(*command: str | Path, **environment: str) -> str:
    """Run a command in the checkout, and return its output. Its errors go to the terminal."""
    options = {"cwd": CHECKOUT, "env": os.environ | environment, "stdout": subprocess.PIPE}
    return subprocess.run(command, check=True, text=True, **options).stdout.strip()


def write(path: Path, text: str, mode: int = 0o644) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    path.chmod(mode)


def extract_root(folder: Path, architecture: str, packages: list[str]) -> None:
    """Unpack another architecture's packages into a folder, from the apt sources of this release."""
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    lists = [*Path("/etc/apt").glob("sources.list"), *Path("/etc/apt/sources.list.d").glob("*")]
    sources = [path for path in lists if release in path.read_text().split()]
    options = ["--quiet", "--variant=extract", "--skip=check/qemu", f"--architectures={architecture}"]
    run("mmdebstrap", *options, f"--include={','.join(packages)}", release, folder, *sources)
