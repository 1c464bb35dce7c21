"""Installing and uninstalling are lists of steps, so that a dry run can show them without taking them."""

import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from edgewatch.agent.errors import InputError
from edgewatch.service.units import PACKAGED_UNITS, Service

UNITS = Path("/etc/systemd/system")
CONFIGS = Path("/etc/edgewatch")
PACKAGED_HOME = Path("/usr/lib/edgewatch")
"""This is the virtual environment of the Debian packages."""
BOOTED = Path("/run/systemd/system")
"""This exists while systemd runs, so not in the chroot of an image that is being built."""


class InstallStep(NamedTuple):
    """A step has a line that describes it, its action, and the text of any file that it writes."""

    summary: str
    take: Callable[[], object] = lambda: None
    text: str = ""


def install(service: Service, unit_text: str) -> list[InstallStep]:
    """Where a Debian package has the unit, no second one is written, as it would hide the package's."""
    unit, config = UNITS / service.unit_name, CONFIGS / service.config_name
    if unit.is_symlink() and unit.readlink() == Path(os.devnull):
        raise InputError(f"{service.name} is masked. Run: sudo systemctl unmask {service.name}")
    steps = [
        InstallStep(f"keep {config}") if os.path.lexists(config) else _writing(config, service.config()),
        _packaged_unit(service) or _writing(unit, unit_text),
        _systemctl("enable", service.unit_name),  # This also makes systemd read the unit again.
    ]
    if not BOOTED.exists():
        return [*steps, InstallStep("systemd is not running, so the service starts at the next boot")]
    advice = f"See why with: journalctl -u {service.name} -n 20"
    return [*steps, _systemctl("restart", service.unit_name, advice=advice)]


def uninstall(service: Service) -> list[InstallStep]:
    unit = UNITS / service.unit_name
    if not os.path.lexists(unit):
        if (PACKAGED_UNITS / service.unit_name).exists():
            raise InputError(f"{service.name} came from a package. Run: sudo apt remove {service.name}")
        return [InstallStep(f"{service.name} is not installed")]
    steps = [
        _systemctl("disable", service.unit_name),
        InstallStep(f"remove {unit}", partial(unit.unlink, missing_ok=True)),
    ]
    if BOOTED.exists():
        steps = [_systemctl("stop", service.unit_name), *steps, _systemctl("daemon-reload")]
    return [*steps, InstallStep(f"keep {CONFIGS / service.config_name} and /var/lib/{service.name}")]


def require_package(service: Service) -> None:
    """The agent's package has the collector's code, but not its libraries."""
    if Path(sys.prefix) == PACKAGED_HOME and not (PACKAGED_UNITS / service.unit_name).exists():
        raise InputError(f"edgewatch came from a package, so install the package {service.name}")


def _packaged_unit(service: Service) -> InstallStep | None:
    packaged, local = PACKAGED_UNITS / service.unit_name, UNITS / service.unit_name
    if not packaged.exists():
        return None
    if Path(sys.prefix) != PACKAGED_HOME:
        raise InputError(
            f"the package {service.name} provides this service. To run it from {sys.prefix} instead, "
            f"first run: sudo apt remove {service.name}"
        )
    if local.exists():
        raise InputError(f"{local} hides the package's unit. Remove it, and run this command again")
    return InstallStep(f"keep {packaged}")


def _writing(path: Path, text: str) -> InstallStep:
    def write() -> None:
        """Write the file whole or not at all, and readable by the service whatever the umask."""
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
            path.parent.chmod(0o755)
        draft = path.with_name(f".{path.name}.new")
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fchmod(file.fileno(), 0o644)
            os.fsync(file.fileno())
        draft.replace(path)

    return InstallStep(f"write {path}", write, text)


def _systemctl(*words: str, advice: str = "Mend that, and run this command again") -> InstallStep:
    command = ["systemctl", *words]

    def call() -> None:
        result = subprocess.run(command, capture_output=True, text=True)
        if result.returncode:
            cause = result.stderr.strip().partition("\n")[0].rstrip(".")
            raise OSError(f"{' '.join(command)} failed: {cause}. {advice}")

    return InstallStep(" ".join(command), call)
