"""Builds the Debian packages of the agent and the collector from this checkout."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import contents
import extension
import libraries
from contents import AGENT, COLLECTOR, Release, Service
from layout import ARCHITECTURES, CHECKOUT, LIBRARIES, PYTHON, Architecture, run

from edgewatch import __version__

_MAINTAINER = "The edgewatch contributors <edgewatch@example.org>"


def describe_release(architecture: Architecture) -> Release:
    """The version grows with the time of the commit, so that apt takes a later build for an upgrade."""
    seconds, commit = int(time.time()), "local"
    if (CHECKOUT / ".git").exists() and not run("git", "status", "--porcelain"):
        stamp, commit = run("git", "log", "-1", "--format=%ct %h").split()
        seconds = int(stamp)
    version = f"{__version__}+{time.strftime('%Y%m%d.%H%M%S', time.gmtime(seconds))}.{commit}"
    maintainer = os.environ.get("DEB_MAINTAINER", _MAINTAINER)
    return Release(version=version, architecture=architecture, maintainer=maintainer, time=seconds)


def relations(service: Service, release: Release) -> dict[str, list[str]]:
    linked = [f"libc6 (>= {libraries.glibc()})", "libgcc-s1", "libstdc++6", "zlib1g"]
    if service is COLLECTOR:
        needs = [f"{AGENT.name} (= {release.version})", *linked]
        return {"Depends": needs, "Recommends": ["libpq5"], "Suggests": ["mosquitto"]}
    if shared := libraries.from_the_distribution(release.architecture):
        # The distribution builds its libraries for its default Python only.
        minor = sys.version_info.minor
        needs = [f"python3 (>= 3.{minor})", f"python3 (<< 3.{minor + 1})", *shared]
    else:
        needs = linked
    return {"Depends": [PYTHON, *needs, "ca-certificates", "tzdata"]}


def build(architecture: Architecture, scratch: Path, cache: Path, output: Path) -> None:
    release = describe_release(architecture)
    agent, collector = scratch / AGENT.name, scratch / COLLECTOR.name
    contents.add_program(agent, architecture)
    if not architecture.machine:
        libraries.fetch_for_agent(agent / LIBRARIES, architecture)
        pack(agent, AGENT, release, output)
        return
    for module in extension.compiled(architecture, cache):
        shutil.copy(module, agent / LIBRARIES / "edgewatch/detectors/kernels")
    libraries.fetch_for_both(agent / LIBRARIES, collector / LIBRARIES, architecture)
    pack(agent, AGENT, release, output, extension.licence(cache))
    pack(collector, COLLECTOR, release, output)


def pack(tree: Path, service: Service, release: Release, output: Path, more_licences: str = "") -> None:
    contents.add_service(tree, service)
    contents.add_documents(tree, service, release, libraries.licences(tree / LIBRARIES) + more_licences)
    contents.add_control(tree, service, release, relations(service, release))
    output.mkdir(parents=True, exist_ok=True)
    package = output / f"{service.name}_{release.version}_{release.architecture.name}.deb"
    run(
        "dpkg-deb",
        "--root-owner-group",
        "-Zxz",
        "--build",
        tree,
        package,
        SOURCE_DATE_EPOCH=str(release.time),
    )
    for earlier in set(output.glob(f"{service.name}_*_{release.architecture.name}.deb")) - {package}:
        earlier.unlink()
    unpacked_kib = int(run("dpkg-deb", "--field", package, "Installed-Size"))
    print(f"{package}: {package.stat().st_size / 2**20:.1f} MiB, {unpacked_kib / 1024:.1f} MiB unpacked")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("architecture", nargs="?", choices=ARCHITECTURES, help="default: this system's")
    parser.add_argument("--output", type=Path, default=CHECKOUT / "dist", help="the folder for the packages")
    arguments = parser.parse_args()
    if not shutil.which("dpkg-deb"):
        parser.error("this needs Debian or a relative")
    name = arguments.architecture or run("dpkg", "--print-architecture")
    if name not in ARCHITECTURES:
        parser.error(f"there is no package for {name}. Install with pip")
    with tempfile.TemporaryDirectory() as scratch:
        try:
            build(ARCHITECTURES[name], Path(scratch), CHECKOUT / "build/deb", arguments.output.resolve())
        except subprocess.CalledProcessError as error:
            sys.exit(f"{' '.join(map(str, error.cmd[:4]))} failed, for the cause above")


if __name__ == "__main__":
    main()
