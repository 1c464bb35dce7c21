"""This module defines the two services, and fills in the templates of their files."""

import re
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from edgewatch.agent.errors import InputError

PACKAGED_UNITS = Path("/usr/lib/systemd/system")
"""The Debian packages keep their units here. One of the same name in /etc/systemd/system hides it."""


@dataclass(frozen=True)
class Service:
    """A service is the agent or the collector, with the names of its unit and its config."""

    name: str
    config_name: str

    @property
    def unit_name(self) -> str:
        return f"{self.name}.service"

    def unit(self, python: Path, *, compiled: bool) -> str:
        """Executable memory is forbidden only where the kernels are `compiled` ahead of time."""
        return _template(self.unit_name).format(
            python=_quoted(python),
            deny_jit="yes" if compiled else "no",
            common=_template("common.conf").format(name=self.name).rstrip(),
        )

    def packaged_unit(self, python: Path) -> str:
        """The first line differs, since by it a package knows a unit that `install-service` wrote."""
        _, _, body = self.unit(python, compiled=True).partition("\n")
        return f"# An upgrade replaces this file. Keep your changes in: systemctl edit {self.name}\n{body}"

    def config(self) -> str:
        return _template(self.config_name)


AGENT = Service("edgewatch", "config.toml")
COLLECTOR = Service("edgewatch-collector", "collector.toml")


def _template(name: str) -> str:
    return (resources.files("edgewatch.service") / "templates" / name).read_text(encoding="utf-8")


def _quoted(program: Path) -> str:
    """systemd has no escape for quotes, backslashes or variables in the path of a program."""
    if re.search(r"""["'\\$]""", path := str(program)) or not path.isprintable():
        raise InputError(
            f"{path}: systemd cannot run a path with a quote, a backslash, a $ or a control character. "
            "Install edgewatch in /opt/edgewatch"
        )
    return f'"{path.replace("%", "%%")}"'
