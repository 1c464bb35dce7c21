"""`install-service`, in a folder that stands for /etc and with a `systemctl` that only keeps a record."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from edgewatch.agent.errors import InputError
from edgewatch.cli import main
from edgewatch.config.config import load_config
from edgewatch.service import access, steps
from edgewatch.service.units import AGENT, COLLECTOR

ROOT = Path(__file__).parents[3]
each_service = pytest.mark.parametrize("service", [AGENT, COLLECTOR], ids=lambda service: service.name)
needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is missing")


@pytest.fixture
def box(tmp_path, monkeypatch):
    (tmp_path / "systemctl").write_text(
        f'#!/bin/sh\necho "$@" >> "{tmp_path}/calls"\n[ "$1" != "$FAILING" ] || {{ echo No. >&2; exit 1; }}\n'
    )
    (tmp_path / "systemctl").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setattr(steps, "UNITS", tmp_path / "units")
    monkeypatch.setattr(steps, "CONFIGS", tmp_path / "configs")
    monkeypatch.setattr(steps, "PACKAGED_UNITS", tmp_path / "packaged")
    monkeypatch.setattr(steps, "BOOTED", tmp_path)
    monkeypatch.setattr(access, "_obstacle", lambda _: None)
    monkeypatch.setattr(access, "kernels_are_compiled", lambda: True)
    return tmp_path


@pytest.fixture
def packaged_box(box, monkeypatch):
    """The agent's package is installed, and is what runs."""
    (box / "packaged").mkdir()
    (box / "packaged/edgewatch.service").touch()
    monkeypatch.setattr(steps, "PACKAGED_HOME", Path(sys.prefix))
    return box


@pytest.fixture
def open_folder(tmp_path, monkeypatch):
    """The folders above pytest's are private, so they are made to look like this one."""
    real = Path.stat
    tmp_path.chmod(0o755)
    monkeypatch.setattr(Path, "stat", lambda p, **k: real(tmp_path if p in tmp_path.parents else p, **k))
    monkeypatch.setattr(access, "HIDDEN", ())
    return tmp_path


def install(*flags):
    return main(["install-service", *flags])


def calls(box):
    return (box / "calls").read_text().splitlines()


def test_it_writes_readable_files_whatever_the_umask_and_starts_the_service(box):
    usual = os.umask(0o077)
    try:
        assert install() == 0
    finally:
        os.umask(usual)
    unit = box / "units/edgewatch.service"
    assert f'ExecStart="{sys.executable}" ' in unit.read_text()
    modes = [path.stat().st_mode & 0o777 for path in (unit, box / "configs", box / "configs/config.toml")]
    assert modes == [0o644, 0o755, 0o644]
    assert calls(box) == ["enable edgewatch.service", "restart edgewatch.service"]


def test_the_collector_has_its_own_unit_and_config(box):
    assert install("--collector") == 0
    assert {path.name for path in box.glob("*/*")} == {"edgewatch-collector.service", "collector.toml"}


def test_a_config_outlives_installing_again_and_uninstalling(box):
    install()
    (box / "configs/config.toml").write_text("# mine")
    assert [install(), install("--uninstall"), install("--uninstall")] == [0, 0, 0]
    assert (box / "configs/config.toml").read_text() == "# mine"
    assert not list((box / "units").iterdir())
    assert calls(box)[4:] == ["stop edgewatch.service", "disable edgewatch.service", "daemon-reload"]


def test_a_dangling_link_counts_as_a_config(box):
    (box / "configs").mkdir()
    (box / "configs/config.toml").symlink_to(box / "unmounted")
    install()
    assert (box / "configs/config.toml").is_symlink()


def test_without_root_only_a_dry_run_works_and_nothing_changes(box, monkeypatch, capsys):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert [install("--dry-run"), install()] == [0, 1]
    out, err = capsys.readouterr()
    assert "Type=notify" in out
    assert "sudo " in err
    assert [path.name for path in box.iterdir()] == ["systemctl"]


def test_in_a_chroot_it_enables_and_does_not_start(box, monkeypatch):
    monkeypatch.setattr(steps, "BOOTED", box / "absent")
    assert install() == 0
    assert calls(box) == ["enable edgewatch.service"]


def test_a_failed_start_points_to_the_log(box, monkeypatch, capsys):
    monkeypatch.setenv("FAILING", "restart")
    assert install() == 1
    assert "failed: No. See why with: journalctl -u edgewatch" in capsys.readouterr().err


def test_a_masked_service_stays_masked(box, capsys):
    (box / "units").mkdir()
    (box / "units/edgewatch.service").symlink_to(os.devnull)
    assert install() == 2
    assert "systemctl unmask edgewatch" in capsys.readouterr().err


def test_from_a_package_it_starts_the_packages_unit_and_writes_none(packaged_box):
    assert install() == 0
    assert not (packaged_box / "units").exists()
    assert calls(packaged_box) == ["enable edgewatch.service", "restart edgewatch.service"]


@pytest.mark.parametrize(
    ("flag", "advice"),
    [("--uninstall", "apt remove edgewatch"), ("--collector", "install the package edgewatch-collector")],
)
def test_what_is_the_package_managers_work_is_left_to_it(packaged_box, capsys, flag, advice):
    assert install(flag) == 2
    assert advice in capsys.readouterr().err


def test_another_install_does_not_hide_a_packages_unit(packaged_box, monkeypatch, capsys):
    monkeypatch.setattr(steps, "PACKAGED_HOME", Path("/elsewhere"))
    assert install() == 2
    assert "apt remove edgewatch" in capsys.readouterr().err
    assert not (packaged_box / "units").exists()


def test_a_unit_that_hides_the_packages_is_pointed_out(packaged_box, capsys):
    (packaged_box / "units").mkdir()
    (packaged_box / "units/edgewatch.service").touch()
    assert install() == 2
    assert "hides the package's unit" in capsys.readouterr().err


def test_a_python_that_links_into_a_private_home_is_refused(open_folder, monkeypatch):
    (open_folder / "home").mkdir(0o750)
    (open_folder / "home/python").touch()
    (open_folder / "python").symlink_to("home/python")
    monkeypatch.setattr(sys, "executable", str(open_folder / "python"))
    with pytest.raises(InputError, match=r"/home is closed to other users.*venv /opt/edgewatch"):
        access.require_usable_install()


def test_an_install_under_tmp_is_refused(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/tmp/venv/bin/python")
    with pytest.raises(InputError, match="its own /tmp"):
        access.require_usable_install()


def test_a_config_may_be_absent_but_not_private(open_folder):
    access.require_readable_config(config := open_folder / "config.toml")
    config.touch(0o600)
    with pytest.raises(InputError, match="chmod"):
        access.require_readable_config(config)


@pytest.mark.parametrize("folder", ["a'b", 'a"b', "a\\b", "${a}", "a\nb"])
def test_a_path_that_systemd_cannot_run_is_refused(folder):
    with pytest.raises(InputError, match="systemd cannot run"):
        AGENT.unit(Path("/", folder, "python"), compiled=True)


@pytest.mark.parametrize(("compiled", "denied"), [(True, "yes"), (False, "no")])
def test_executable_memory_is_denied_only_to_compiled_kernels(compiled, denied):
    for service in AGENT, COLLECTOR:
        assert f"MemoryDenyWriteExecute={denied}\n" in service.unit(Path("/python"), compiled=compiled)


@each_service
def test_the_copy_in_the_checkout_equals_the_template(service):
    unit = service.unit(Path("/opt/edgewatch/bin/python"), compiled=False)
    assert (ROOT / "systemd" / service.unit_name).read_text() == unit


@each_service
def test_the_config_loads(service, tmp_path):
    (tmp_path / "c.toml").write_text(service.config())
    assert load_config(tmp_path / "c.toml").rules


def analyze(*words):
    return subprocess.run(["systemd-analyze", *words], capture_output=True, text=True)


@needs_systemd
@each_service
def test_exposure_is_at_most_two_and_a_half(service):
    result = analyze("security", "--offline=true", "--threshold=25", ROOT / "systemd" / service.unit_name)
    assert result.returncode == 0, result.stdout + result.stderr


@needs_systemd
@each_service
def test_systemd_finds_a_python_whose_path_has_a_space_and_a_percent_sign(service, tmp_path):
    (python := tmp_path / "my 100%n {python}").symlink_to(sys.executable)
    (unit := tmp_path / service.unit_name).write_text(service.unit(python, compiled=True))
    result = analyze("verify", unit)
    assert result.returncode == 0, result.stderr
    assert service.unit_name not in result.stderr
