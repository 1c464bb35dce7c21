"""`edgewatch train modes` and `edgewatch merge`, and the alerts of their models."""

import json
from pathlib import Path

import numpy as np
import pytest

from edgewatch import load_model
from edgewatch.agent.block import Block
from edgewatch.agent.engine import Engine
from edgewatch.agent.state.checkpoint import Checkpoint
from edgewatch.agent.state.file import StateFile
from edgewatch.config.binding import Location
from edgewatch.config.rules import bind_rule


def pump(*speeds):
    """Return 40 rows at each speed, with a current of 2 for each step of it."""
    speed = np.repeat(speeds, 40)
    return np.column_stack([speed, 2 * speed + np.random.default_rng(0).normal(0, 0.05, len(speed))])


def write(name, values, header="speed,current"):
    table = np.column_stack([1.7e9 + np.arange(len(values)), values])
    np.savetxt(name, table, "%.3f", ",", header=f"time,{header}", comments="")


@pytest.fixture
def train(edgewatch):
    def train(name, values, *options, header="speed,current", method="modes"):
        write(f"{name}.csv", values, header)
        result = edgewatch("train", method, f"{name}.csv", "-o", f"{name}.toml", *options)
        assert result.code == 0, result.err
        return result

    return train


def firing(edgewatch, values, model):
    write("today.csv", values)
    lines = edgewatch("replay", "today.csv", "--model", model, "--json").out.splitlines()
    return [alert for alert in map(json.loads, lines) if alert["state"] == "firing"]


def save_state(table, values):
    engine = Engine([bind_rule({"type": "modes", **table}, Location("test", Path()))], "e")
    engine.feed(Block(("pump.speed", "pump.current"), np.arange(float(len(values))), values))
    file = StateFile(Path("state.bin"))
    file.save(Checkpoint(learned=engine.save()).to_map())
    file.close()


def test_an_alert_names_the_measurement_and_the_state_that_conflict(train, edgewatch):
    assert "States: speed.\nMeasurements: current." in train("a", pump(0, 1, 0, 1, 0, 1)).err
    values = pump(0, 1)
    values[60:, 1] = 0
    alert = firing(edgewatch, values, "a.toml")[0]
    assert [alert[key] for key in ("row", "series", "related", "measured")] == [62, "current", ["speed"], 1]
    text = edgewatch("replay", "today.csv", "--model", "a.toml").out
    assert "current reads 0 while speed is 1, where about 2 was expected." in text


def test_a_merged_model_knows_the_modes_of_each_node(train, edgewatch):
    train("a", pump(0, 1, 0, 1))
    train("b", pump(0, 2, 0, 2)[:, ::-1], header="current,speed")
    assert "4 modes from 320 rows" in edgewatch("merge", "a.toml", "b.toml", "-o", "all.toml").err
    assert [alert["feature"] for alert in firing(edgewatch, pump(1, 2), "a.toml")][:1] == ["new-state"]
    assert firing(edgewatch, pump(1, 2, 0), "all.toml") == []


def test_what_a_node_learned_from_a_model_can_be_merged(train, edgewatch):
    train("a", pump(0, 1, 0, 1))
    save_state({"model": "a.toml", "learn": True, "patience": 10}, pump(0, 2, 2))
    assert edgewatch("merge", "state.bin", "a.toml", "-o", "all.toml").code == 0
    assert firing(edgewatch, pump(1, 2, 0), "all.toml") == []


def test_what_a_node_learned_with_no_model_becomes_one(edgewatch):
    save_state({}, pump(0, 1, 0, 1, 0, 1))
    assert edgewatch("merge", "state.bin", "-o", "all.toml").code == 0
    model = load_model("all.toml")
    assert (model.series, model.kinds) == (("pump.current", "pump.speed"), ("measurement", "state"))
    assert [mode.mean[0] for mode in model.mode[1:]] == pytest.approx([0, 2], abs=0.02)


@pytest.mark.parametrize(
    ("options", "keys", "message"),
    [
        ((), {"header": "speed,amps"}, "its series are speed, amps"),
        (("--measurements", "speed"), {}, 'it takes "speed" for a measurement'),
        (("--variant", "reloaded"), {}, "its variant is reloaded"),
        (("--smoothing", "2"), {}, "its smoothing is 2"),
        ((), {"method": "ellipsoid"}, 'holds a model for "ellipsoid"'),
    ],
)
def test_models_that_do_not_fit_together_are_refused(train, edgewatch, options, keys, message):
    train("a", pump(0, 1))
    train("b", pump(0, 1), *options, **keys)
    result = edgewatch("merge", "a.toml", "b.toml", "-o", "all.toml")
    assert (result.code, Path("all.toml").exists()) == (2, False)
    assert f"b.toml: {message}" in result.err


def test_a_state_that_is_damaged_or_has_learned_nothing_is_refused_and_left_alone(edgewatch):
    save_state({"type": "zscore"}, pump(0))
    assert "has learned anything" in edgewatch("merge", "state.bin", "-o", "all.toml").err
    Path("state.bin").write_bytes(cut := Path("state.bin").read_bytes()[:-9])
    assert "damaged" in edgewatch("merge", "state.bin", "-o", "all.toml").err
    assert Path("state.bin").read_bytes() == cut
