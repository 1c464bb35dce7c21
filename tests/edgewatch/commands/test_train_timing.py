"""`edgewatch train dtw` and `gecko`, from the recordings to an alert."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks.papers import FAULTY
from edgewatch.workbench.simulators import valve_cycle

both = pytest.mark.parametrize("kind", ["dtw", "gecko"])


def record(name, *pauses, seed=0):
    """Write a cycle for each pause, which holds the valve open for that many samples more."""
    random = np.random.default_rng(seed)
    cycles = [valve_cycle(random) for _ in pauses]
    held = [np.insert(cycle, 300, np.full(n, cycle[300])) for cycle, n in zip(cycles, pauses, strict=True)]
    np.savetxt(name, np.concatenate(held))
    return name


@pytest.mark.parametrize(
    ("kind", "feature", "limit"), [("dtw", "timing", "band"), ("gecko", r"hold-\d\.too-long", "longest")]
)
def test_the_pause_that_is_stated_alerts_until_the_model_is_edited(edgewatch, kind, feature, limit):
    said = edgewatch("train", kind, record("good.csv", *[0] * 8), "-o", "m.toml", "--report", "r.html").err
    assert "The model" in Path("r.html").read_text()
    pause = int(re.search(r"a pause in the stroke: (\d+) samples", said)[1])
    record("day.csv", 0, pause + 80, 0, 0, seed=1)
    output = edgewatch("replay", "day.csv", "--model", "m.toml", "--json").out
    firing, *_, resolved = map(json.loads, output.splitlines())
    assert re.fullmatch(feature, firing["feature"])
    assert (firing["row"] // 1000, resolved["state"]) == (1, "resolved")
    Path("m.toml").write_text(re.sub(rf"{limit} = \d+", f"{limit} = 5000", Path("m.toml").read_text()))
    assert edgewatch("replay", "day.csv", "--model", "m.toml").out == ""


@both
def test_each_faulty_valve_file_alerts_and_a_good_one_that_was_held_out_does_not(edgewatch, data, kind):
    files = {number: str(data / "valve" / f"TEK{number:05}.CSV") for number in (0, 1, 2, 3, *FAULTY)}
    assert edgewatch("train", kind, files.pop(0), files.pop(1), files.pop(2), "-o", "m.toml").code == 0
    alerting = [n for n, file in files.items() if edgewatch("replay", file, "--model", "m.toml").out]
    assert alerting == list(FAULTY)
