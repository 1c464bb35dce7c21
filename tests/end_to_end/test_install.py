"""Builds a wheel from the sdist of a copy of the checkout, and uses it from a fresh virtual environment.

Nothing is downloaded: the build and the new environment borrow this environment's dependencies.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = ("agent", "collector", "detectors", "transports")
BUILD_SDIST = "from setuptools import build_meta; build_meta.build_sdist('..')"
USE_THE_API = """
import edgewatch, edgewatch.collector.service
print(edgewatch.__file__, edgewatch.make_detector("limit", above=1).score([0], [3]).score[0, 0])
"""
_NOT_SOURCE = shutil.ignore_patterns(".*", "*.egg-info", "*.so", "__pycache__", "build", "dist")


def run(*command, cwd):
    unwanted = "PYTHONPATH", "EDGEWATCH_KERNELS"
    environment = {name: value for name, value in os.environ.items() if name not in unwanted}
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout


def install(folder):
    """Return the new environment's site-packages, and the names that the install added to it."""
    shutil.copytree(ROOT, folder / "checkout", symlinks=True, ignore=_NOT_SOURCE)
    run(sys.executable, "-c", BUILD_SDIST, cwd=folder / "checkout")
    pip, offline = (sys.executable, "-m", "pip"), ("--no-index", "--no-deps", "--no-cache-dir")
    run(*pip, "wheel", *offline, "--no-build-isolation", *folder.glob("*.tar.gz"), cwd=folder)
    shutil.rmtree(folder / "checkout")
    venv.create(folder / "venv", symlinks=True)
    run(*pip, "--python", "venv/bin/python", "install", *offline, *folder.glob("*.whl"), cwd=folder)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": folder / "venv"}))
    added = {path.name for path in site.iterdir()}
    (site / "borrowed.pth").write_text("\n".join(path for path in sys.path if path.endswith("site-packages")))
    return site, added


def files_under(folder):
    """List the sources, templates and static files, through the links to the top-level packages."""
    paths = (Path(inner, name) for inner, _, names in os.walk(folder, followlinks=True) for name in names)
    return {path.relative_to(folder) for path in paths if path.suffix not in (".pyc", ".so")}


@pytest.mark.slow(first=True)
def test_a_wheel_adds_one_name_is_compiled_and_works_beside_a_users_own_modules(tmp_path, monkeypatch):
    # One extension, not optimised, shows as much about the wheel and builds far sooner.
    monkeypatch.setenv("EDGEWATCH_CPU", "generic")
    monkeypatch.setenv("NUMBA_OPT", "0")
    pytest.importorskip("setuptools", "77")
    if not shutil.which("c++"):
        pytest.skip("needs a C and a C++ compiler: apt install g++")
    site, added = install(tmp_path)
    assert {name for name in added if not name.endswith(".dist-info")} == {"edgewatch"}
    installed = files_under(site / "edgewatch")
    assert installed == files_under(ROOT / "edgewatch")
    assert {Path("py.typed"), Path("collector/web/static/page.js")} <= installed

    (home := tmp_path / "home").mkdir()
    for name in PACKAGES:
        (home / f"{name}.py").write_text(f"raise SystemExit('the user\\'s {name}.py was run')")
    (home / "levels.csv").write_text("level\n0\n9\n")
    (home / "limit.toml").write_text('[[detector]]\ntype = "limit"\nabove = 5')
    python = tmp_path / "venv/bin/python"
    assert run(python, "-c", USE_THE_API, cwd=home) == f"{site}/edgewatch/__init__.py 3.0\n"
    for command in [tmp_path / "venv/bin/edgewatch"], [python, "-m", "edgewatch"]:
        assert "kernels: compiled" in run(*command, "--version", cwd=home)
        assert "level reads 9" in run(*command, "replay", "levels.csv", "-c", "limit.toml", cwd=home)
