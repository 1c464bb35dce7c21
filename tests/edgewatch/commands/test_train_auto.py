"""`edgewatch train auto` chooses a method that suits the recording, and says why."""

import json
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from edgewatch.workbench.simulators import valve_cycle


def write(name, header, values):
    np.savetxt(name, values, "%.4f", ",", header=header, comments="")


def chosen():
    return tomllib.loads(Path("m.toml").read_text())["type"]


def firing_rows(edgewatch, name):
    alerts = map(json.loads, edgewatch("replay", name, "--model", "m.toml", "--json").out.splitlines())
    return [alert["row"] for alert in alerts if alert["state"] == "firing"]


def ring(rows, seed):
    angle = np.arange(rows) / 25
    noise = np.random.default_rng(seed).normal(0, 0.03, (rows, 2))
    return np.column_stack([np.cos(angle), np.sin(angle)]) + noise


def test_a_ring_gets_a_model_that_finds_its_hole(edgewatch):
    write("good.csv", "x,y", ring(1200, 0))
    live = ring(600, 1)
    live[300:340] *= 0.1
    write("live.csv", "x,y", live)
    result = edgewatch("train", "auto", "good.csv", "-o", "m.toml")
    assert "1,200 held-out good rows" in result.out
    assert all(f"\n  {name} " in result.out for name in ("ellipsoid", "density", "neighbours"))
    assert f"Chose {chosen()}" in result.out
    [row] = firing_rows(edgewatch, "live.csv")
    assert 300 <= row < 340


@pytest.mark.parametrize(("files", "cycles"), [(1, 1), (2, 1), (1, 7)])
def test_cycles_get_a_model_that_finds_a_bad_one(edgewatch, files, cycles):
    random = np.random.default_rng(0)
    names = [f"good{number}.csv" for number in range(files)]
    for name in names:
        write(name, "current", np.concatenate([valve_cycle(random) for _ in range(cycles)]))
    write("live.csv", "current", np.concatenate([valve_cycle(random, stuck=k == 1) for k in range(3)]))
    result = edgewatch("train", "auto", *names, "-o", "m.toml")
    assert "\n  box " in result.out
    assert ("false alarms were not measured" in result.out) == (cycles == 1)
    [row] = firing_rows(edgewatch, "live.csv")
    assert 1000 <= row < 2000


@pytest.mark.parametrize("trend", [0, 0.02])
def test_one_series_that_does_not_repeat_is_not_taken_for_a_cycle(edgewatch, trend):
    write("good.csv", "level", np.random.default_rng(0).normal(20, 0.1, 500) + trend * np.arange(500))
    result = edgewatch("train", "auto", "good.csv", "-o", "m.toml")
    assert "500 held-out good rows" in result.out


def test_files_may_order_their_columns_differently(edgewatch):
    write("a.csv", "x,y", ring(300, 0) + np.array([0, 50]))
    write("b.csv", "y,x", ring(300, 1)[:, ::-1] + np.array([50, 0]))
    write("swapped.csv", "x,y", ring(100, 2) + np.array([50, 0]))
    assert edgewatch("train", "auto", "a.csv", "b.csv", "-o", "m.toml").code == 0
    assert firing_rows(edgewatch, "swapped.csv")


def test_a_method_whose_library_is_missing_is_named_and_left_out(edgewatch, monkeypatch):
    for name in {"sklearn", *(name for name in sys.modules if name.startswith("sklearn."))}:
        monkeypatch.setitem(sys.modules, name, None)
    write("good.csv", "x,y", ring(300, 0))
    result = edgewatch("train", "auto", "good.csv", "-o", "m.toml")
    assert result.code == 0
    assert 'Could not try density: it needs the "train" extra.' in result.out


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (ring(10, 0), "only 10 rows"),
        (ring(24, 0), "two thirds"),
        (np.ones((99, 2)), "no column ever changes"),
    ],
)
def test_a_recording_that_teaches_nothing_is_refused(edgewatch, values, message):
    write("good.csv", "x,y", values)
    result = edgewatch("train", "auto", "good.csv", "-o", "m.toml")
    assert (result.code, Path("m.toml").exists()) == (2, False)
    assert "good.csv: " in result.err
    assert message in result.err
