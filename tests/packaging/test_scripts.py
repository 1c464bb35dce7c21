"""The real dpkg installs the agent's package into a folder. It lacks only its libraries and kernels."""

import importlib
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from edgewatch.service.units import AGENT

ROOT = Path(__file__).parents[2]
CONFIG = "etc/edgewatch/config.toml"
LOCAL_UNIT = "etc/systemd/system/edgewatch.service"
ENABLED = "etc/systemd/system/multi-user.target.wants/edgewatch.service"
PACKAGED_UNIT = "usr/lib/systemd/system/edgewatch.service"
STATE = "var/lib/private/edgewatch/state.bin"

pytestmark = pytest.mark.skipif(
    not (shutil.which("dpkg") and shutil.which("deb-systemd-helper")), reason="needs Debian or a relative"
)


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "packaging")
        contents, layout = map(importlib.import_module, ("contents", "layout"))
    folder, architecture = tmp_path_factory.mktemp("package"), layout.Architecture("all", "any")
    release = contents.Release(version="1", architecture=architecture, maintainer="A <a@example.org>", time=0)
    contents.add_program(tree := folder / "tree", architecture)
    contents.add_service(tree, AGENT)
    contents.add_documents(tree, AGENT, release, "")
    contents.add_control(tree, AGENT, release, {})
    subprocess.run(
        ["dpkg-deb", "--root-owner-group", "-Znone", "--build", tree, folder / "a.deb"], check=True
    )
    return folder / "a.deb"


@pytest.fixture
def box(tmp_path):
    (tmp_path / "var/lib/dpkg").mkdir(parents=True)
    return tmp_path


def dpkg(box, *words):
    """The scripts run outside the folder, and find it in DPKG_ROOT."""
    options = [f"--root={box}", "--log=/dev/null", "--force-script-chrootless,not-root,unsafe-io,bad-path"]
    result = subprocess.run(["dpkg", *options, *words], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout + result.stderr


def put(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def test_installing_enables_the_service_and_writes_a_readable_config(box, package):
    usual = os.umask(0o077)
    try:
        dpkg(box, "--install", package)
    finally:
        os.umask(usual)
    assert (box / CONFIG).read_text() == AGENT.config()
    assert (box / CONFIG).stat().st_mode & 0o777 == 0o644
    assert (box / ENABLED).readlink() == Path("/", PACKAGED_UNIT)
    assert 'ExecStart="/usr/lib/edgewatch/bin/python" ' in (box / PACKAGED_UNIT).read_text()
    assert (box / "usr/lib/edgewatch/bin/python").resolve().parent == box / "usr/bin"


def test_config_and_state_outlive_an_upgrade_and_a_removal_but_not_a_purge(box, package):
    dpkg(box, "--install", package)
    put(box / CONFIG, "# mine")
    put(box / STATE, "learned")
    (box / ENABLED).unlink()
    dpkg(box, "--install", package)
    assert not (box / ENABLED).is_symlink()
    dpkg(box, "--remove", "edgewatch")
    assert [(box / path).read_text() for path in (CONFIG, STATE)] == ["# mine", "learned"]
    dpkg(box, "--purge", "edgewatch")
    assert not list(box.rglob("edgewatch*"))


def test_it_takes_over_from_install_service(box, package):
    put(box / LOCAL_UNIT, earlier := AGENT.unit(Path("/opt/edgewatch/bin/python"), compiled=True))
    put(box / CONFIG, "# mine")
    (box / ENABLED).parent.mkdir()
    (box / ENABLED).symlink_to(f"/{LOCAL_UNIT}")
    dpkg(box, "--install", package)
    assert not (box / LOCAL_UNIT).exists()
    assert (box / f"{LOCAL_UNIT}.before-package").read_text() == earlier
    assert (box / ENABLED).readlink() == Path("/", PACKAGED_UNIT)
    assert (box / CONFIG).read_text() == "# mine"


def test_a_users_own_unit_stays_and_a_purge_spares_its_state(box, package):
    put(box / LOCAL_UNIT, own := AGENT.packaged_unit(Path("/mine/python")))
    put(box / STATE, "learned")
    assert "hides the package's unit" in dpkg(box, "--install", package)
    dpkg(box, "--purge", "edgewatch")
    assert (box / LOCAL_UNIT).read_text() == own
    assert (box / STATE).exists()
    assert (box / CONFIG).exists()
