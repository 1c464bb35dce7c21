"""Numba is asked for only where it has wheels, whatever the kernel's architecture is."""

import importlib
import platform
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("machine", "bits", "wanted"),
    [
        ("x86_64", 64, True),
        ("aarch64", 64, True),
        ("aarch64", 32, False),
        ("x86_64", 32, False),
        ("armv7l", 32, False),
        ("riscv64", 64, False),
    ],
)
def test_only_64_bit_arm_and_x86_get_numba(machine, bits, wanted, monkeypatch):
    setuptools, given = pytest.importorskip("setuptools", "77"), {}
    importlib.import_module("setuptools.command.build_ext")  # It must load on the true system.
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(setuptools, "setup", given.update)
    monkeypatch.setattr(platform, "machine", lambda: machine)
    monkeypatch.setattr(sys, "maxsize", 2 ** (bits - 1) - 1)
    runpy.run_path("setup.py")
    for needs in given["install_requires"], given["setup_requires"]:
        assert any(each.startswith("numba") for each in needs) == wanted
    assert any(each.startswith("numpy") for each in given["install_requires"])
