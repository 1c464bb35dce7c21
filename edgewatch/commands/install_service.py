"""`edgewatch install-service` installs the agent or the collector as a systemd service."""

import importlib
import os
import shlex
import shutil
import sys
import textwrap
from argparse import ArgumentParser, Namespace
from pathlib import Path

from edgewatch.service import access, steps
from edgewatch.service.units import AGENT, COLLECTOR, Service


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--collector", action="store_true", help="the collector, instead of the agent")
    parser.add_argument("--uninstall", action="store_true", help="stop and remove it; keep config and state")
    parser.add_argument("--dry-run", action="store_true", help="print the steps and files; change nothing")
    parser.epilog = "It never overwrites a config. Run it again after an upgrade."


def run(arguments: Namespace) -> None:
    service = COLLECTOR if arguments.collector else AGENT
    to_take = steps.uninstall(service) if arguments.uninstall else _installation(service)
    if arguments.dry_run:
        for step in to_take:
            print(step.summary)
            print(textwrap.indent(step.text, "    "), end="")
        print("This was a dry run: nothing was changed.")
        return
    if os.geteuid() != 0:
        flags = ["--collector"] * arguments.collector + ["--uninstall"] * arguments.uninstall
        command = shlex.join([sys.executable, "-m", "edgewatch", "install-service", *flags])
        raise PermissionError(
            f"this needs root. Add --dry-run to see what it would do, or run: sudo {command}"
        )
    if not shutil.which("systemctl"):
        raise OSError("this box has no systemd. Have its own supervisor start edgewatch")
    for step in to_take:
        print(step.summary, flush=True)
        step.take()


def _installation(service: Service) -> list[steps.InstallStep]:
    steps.require_package(service)
    if service is COLLECTOR:
        for module in ("prometheus_client", "starlette", "uvicorn"):  # A missing extra is best reported now.
            importlib.import_module(module)
    access.require_usable_install()
    access.require_readable_config(steps.CONFIGS / service.config_name)
    unit = service.unit(Path(sys.executable), compiled=access.kernels_are_compiled())
    return steps.install(service, unit)
