"""This module fetches the Python libraries that a package bundles, and gathers their licences."""

import platform
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable
from importlib.metadata import Distribution, distributions
from pathlib import Path

from layout import PYPROJECT, Architecture, run

_EXTRAS = PYPROJECT["project"]["optional-dependencies"]
AGENT_NEEDS = PYPROJECT["tool"]["edgewatch"]["dependencies"] + _EXTRAS["modbus"]
# Without [binary], psycopg uses the box's libpq and OpenSSL, which get the distribution's security updates.
COLLECTOR_NEEDS = _EXTRAS["collector"] + [each.replace("[binary]", "") for each in _EXTRAS["postgres"]]

_NO_32_BIT_WHEELS = ("msgpack", "numpy", "psutil", "regex")
_LICENCE_FILE = re.compile(r"LICEN[CS]E|COPYING|NOTICE|^e[dp]l-v", re.IGNORECASE)


def glibc() -> str:
    """Return this system's version. The kernels are linked to it, and no wheel may need a later one."""
    return platform.libc_ver()[1]


def from_the_distribution(architecture: Architecture) -> list[str]:
    """Return the libraries that are not bundled, as Debian dependencies."""
    if architecture.machine:
        return []
    oldest = {_name(each): re.findall(r">=([\d.]+)", each)[0] for each in AGENT_NEEDS}
    # Debian's versions of these two begin otherwise than their authors'.
    oldest["numpy"] = f"1:{oldest['numpy']}"
    oldest["regex"] = "0.1.{}{:0>2}{:0>2}".format(*oldest["regex"].split("."))
    return [f"python3-{name} (>= {oldest[name]})" for name in _NO_32_BIT_WHEELS]


def fetch_for_agent(folder: Path, architecture: Architecture, versions_from: Path | None = None) -> None:
    needs = [each for each in AGENT_NEEDS if architecture.machine or _name(each) not in _NO_32_BIT_WHEELS]
    pins = [f"{each.name}=={each.version}" for each in _installed(versions_from)] if versions_from else []
    _fetch(folder, architecture, needs, pins)


def fetch_for_both(agent: Path, collector: Path, architecture: Architecture) -> None:
    """Choose versions that suit both packages, and give the collector only what the agent lacks."""
    _fetch(collector, architecture, AGENT_NEEDS + COLLECTOR_NEEDS, [])
    fetch_for_agent(agent, architecture, versions_from=collector)
    for path in agent.iterdir():
        _remove(collector / path.name)


def licences(folder: Path) -> str:
    """Return the name, version and licence texts of each library in a folder."""
    return "".join(map(licence, _installed(folder)))


def licence(library: Distribution) -> str:
    files = [file for file in library.files or () if _LICENCE_FILE.search(file.name) and file.suffix != ".py"]
    texts = [file.read_text(encoding="utf-8") for file in files if file.locate().exists()]
    terms = library.metadata.get("License-Expression") or library.metadata.get("License")
    if not (texts or terms):
        raise SystemExit(f"{library.name} states no licence, so it cannot be bundled")
    heading = f"{library.name} {library.version}"
    return f"\n\n{heading}\n{'=' * len(heading)}\n\n" + "\n\n".join(texts or [f"Licence: {terms}"])


def _fetch(folder: Path, architecture: Architecture, needs: Iterable[str], pins: list[str]) -> None:
    options = ["--quiet", "--no-compile", "--no-warn-conflicts", "--only-binary=:all:", f"--target={folder}"]
    options += [f"--platform={tag}" for tag in _platform_tags(architecture)]
    with tempfile.NamedTemporaryFile("w") as constraints:
        print(*pins, sep="\n", file=constraints, flush=True)
        run(sys.executable, "-m", "pip", "install", *options, "-c", constraints.name, *needs)
    for path in [folder / "bin", *folder.glob("numpy/**/tests"), *folder.glob("*/tests")]:
        _remove(path)


def _platform_tags(architecture: Architecture) -> list[str]:
    if not architecture.machine:
        return ["any"]
    minors = range(int(glibc().split(".")[1]), 16, -1)
    families = [*(f"manylinux_2_{minor}" for minor in minors), "manylinux2014"]
    return [f"{family}_{architecture.machine}" for family in families]


def _installed(folder: Path) -> list[Distribution]:
    return sorted(distributions(path=[str(folder)]), key=lambda library: library.name.lower())


def _name(requirement: str) -> str:
    return re.split(r"[^\w-]", requirement)[0]


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
