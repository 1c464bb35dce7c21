"""This module lays out a package's own files: the code, the unit, the scripts and the control file."""

import gzip
import hashlib
import shutil
import sys
from dataclasses import dataclass
from email.utils import formatdate
from pathlib import Path

from layout import CHECKOUT, HOME, LIBRARIES, PYTHON, Architecture, write

sys.path.insert(0, str(CHECKOUT))
from edgewatch.service.units import AGENT, COLLECTOR, PACKAGED_UNITS, Service

_DESCRIPTIONS = {
    AGENT: """anomaly detection agent for edge boxes
 It samples host metrics and sensors (serial, Modbus, MQTT, sysfs), learns what
 is normal for each, and sends alerts to the log or over MQTT.""",
    COLLECTOR: """collector of the alerts of edgewatch agents
 It stores the alerts and vitals of a fleet in SQLite or PostgreSQL, serves them
 as web pages and an API, and forwards them.""",
}
_LAUNCHER = f'#!/bin/sh\nexec /{HOME}/bin/python -I -m edgewatch "$@"\n'
_NOT_SOURCE = shutil.ignore_patterns(".*", "*.so", "__pycache__")


@dataclass(frozen=True, kw_only=True)
class Release:
    """These facts are the same for both packages of one build."""

    version: str
    architecture: Architecture
    maintainer: str
    time: int


def add_program(tree: Path, architecture: Architecture) -> None:
    """Add edgewatch, the environment that it runs in, and its command."""
    shutil.copytree(CHECKOUT / "edgewatch", tree / LIBRARIES / "edgewatch", ignore=_NOT_SOURCE)
    shares_libraries = "false" if architecture.machine else "true"
    write(tree / HOME / "pyvenv.cfg", f"home = /usr/bin\ninclude-system-site-packages = {shares_libraries}\n")
    (tree / HOME / "bin").mkdir()
    (tree / HOME / "bin/python").symlink_to(f"../../../bin/{PYTHON}")
    write(tree / "usr/bin/edgewatch", _LAUNCHER, 0o755)
    shutil.copytree(CHECKOUT / "systemd", tree / "usr/share/edgewatch/examples", ignore=_units)


def add_service(tree: Path, service: Service) -> None:
    """Add the unit, the first config, and the scripts that dpkg runs."""
    unit = service.packaged_unit(Path("/", HOME, "bin/python"))
    write(tree / PACKAGED_UNITS.relative_to("/") / service.unit_name, unit)
    write(tree / "usr/share" / service.name / service.config_name, service.config())
    for script in (CHECKOUT / "packaging/scripts").iterdir():
        text = script.read_text().replace("@NAME@", service.name).replace("@CONFIG@", service.config_name)
        write(tree / "DEBIAN" / script.name, text, 0o755)


def add_documents(tree: Path, service: Service, release: Release, bundled_licences: str) -> None:
    folder = tree / "usr/share/doc" / service.name
    own = (CHECKOUT / "LICENSE").read_text()
    write(folder / "copyright", f"{own}\nThe package also holds the following works.{bundled_licences}\n")
    changelog = (
        f"{service.name} ({release.version}) unstable; urgency=medium\n\n"
        "  * Built from the commit that the version names.\n\n"
        f" -- {release.maintainer}  {formatdate(release.time).replace('-0000', '+0000')}\n"
    )
    (folder / "changelog.gz").write_bytes(gzip.compress(changelog.encode(), mtime=0))


def add_control(tree: Path, service: Service, release: Release, relations: dict[str, list[str]]) -> None:
    """Settle the modes, and describe the finished tree to dpkg."""
    paths = [path for path in sorted(tree.rglob("*")) if not path.is_symlink()]
    for path in [tree, *paths]:
        is_program = path.parent in (tree / "DEBIAN", tree / "usr/bin")
        path.chmod(0o755 if path.is_dir() or is_program else 0o644)
    files = [path for path in paths if path.is_file() and path.parent != tree / "DEBIAN"]
    sums = (f"{hashlib.md5(path.read_bytes()).hexdigest()}  {path.relative_to(tree)}\n" for path in files)
    write(tree / "DEBIAN/md5sums", "".join(sums))
    fields = {
        "Package": service.name,
        "Version": release.version,
        "Architecture": release.architecture.name,
        "Maintainer": release.maintainer,
        "Installed-Size": sum(-(-path.stat().st_size // 1024) for path in files),
        **{kind: ", ".join(packages) for kind, packages in relations.items()},
        "Section": "admin",
        "Priority": "optional",
        "Description": _DESCRIPTIONS[service],
    }
    write(tree / "DEBIAN/control", "".join(f"{name}: {value}\n" for name, value in fields.items()))


def _units(_folder: str, names: list[str]) -> list[str]:
    return [name for name in names if name.endswith(".service")]
