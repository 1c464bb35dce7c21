"""Writes models and learned state on one architecture, and continues from them on another.

python -m benchmarks.harness.portable write|compare FOLDER
"""

import dataclasses
import sys
from pathlib import Path

import numpy as np

from benchmarks.harness import detector_cases as cases
from edgewatch.agent.block import Block
from edgewatch.agent.clock import DetectorClock
from edgewatch.agent.runtime.scorer import Scorer
from edgewatch.agent.state.checkpoint import Checkpoint
from edgewatch.agent.state.file import StateFile
from edgewatch.config.config import load_config
from edgewatch.config.models import write_model

CUT = 500
"""The state is saved at this row of the signal, before its gross fault."""
SERIES = tuple(f"s.{device}.x" for device in "abcd")
MODELLED = ("box", "ellipsoid", "path", "signature")
UNTRAINED = "auto cusum cycle duty entropy ewma hbmix histogram ssa trend wavelet zscore"
CONFIG = "\n".join(
    [
        'source = [{ type = "file", name = "s", path = "unread.csv" }]\ndetector = [',
        '    { type = "limit", series = "s.a.x", above = -100 },',
        *(f'    {{ type = "{name}" }},' for name in UNTRAINED.split()),
        *(f'    {{ type = "{name}", model = "{name}.toml" }},' for name in MODELLED),
        "]\n",
    ]
)


def scorer(folder, checkpoint):
    return Scorer(load_config(folder / "config.toml").agent_config(), checkpoint, DetectorClock())


def saved(folder):
    return Checkpoint.from_map(StateFile(folder / "state.bin").load())


def feed(scorer, rows):
    """Score these rows of the signal, moved past 2038, and return what the alerts say."""
    times, values = cases.signal()
    _, raised = scorer.feed("s", Block(SERIES, 1e9 + times[rows], values[rows]))
    return [f"{row} {alert.state} {alert.detector} {alert.series}" for row, alert in raised]


def continued(folder):
    """Return the alerts and the scores of the rest of the signal."""
    restored = scorer(folder, saved(folder))
    return feed(restored, slice(CUT, None)), dict(restored.engine.scores("s"))


def write(folder):
    folder.mkdir(parents=True)
    for name in MODELLED:
        model = cases.CASES[name]()["model"]
        if name == "ellipsoid":
            model = dataclasses.replace(model, series=("x",))
        write_model(folder / f"{name}.toml", name, model)
    (folder / "config.toml").write_text(CONFIG)
    (folder / "unread.csv").write_text("x\n0\n")
    feed(first := scorer(folder, Checkpoint(epoch="a1b2c3")), slice(CUT))
    file = StateFile(folder / "state.bin")
    file.save(first.checkpoint(is_last=True).to_map())
    file.close()
    alerts, scores = continued(folder)
    np.savez_compressed(folder / "continued.npz", alerts=alerts, **scores)


def compare(folder):
    """Check that this system continues from the folder as the one that wrote it did."""
    alerts, scores = continued(folder)
    expected = np.load(folder / "continued.npz")
    assert alerts == expected["alerts"].tolist()
    assert {"alerts", *scores} == set(expected)
    for label, ours in scores.items():
        np.testing.assert_allclose(ours, expected[label], 1e-6, 1e-9, err_msg=label)
    print(f"the same {len(alerts)} alerts, and the same scores")


if __name__ == "__main__":
    {"write": write, "compare": compare}[sys.argv[1]](Path(sys.argv[2]))
