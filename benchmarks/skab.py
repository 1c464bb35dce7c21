"""Measures models under SKAB's protocol: train on a file's first 400 rows, and score each later one.

Set EDGEWATCH_DATA to the folder of public recordings that docs/methods/results.md describes. Arguments name
the methods to run, and the default is all.
"""

import dataclasses
import functools
import os
import pkgutil
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from edgewatch.agent.block import Block
from edgewatch.agent.engine import Engine
from edgewatch.agent.recording import Recording
from edgewatch.config.binding import Location
from edgewatch.config.rules import bind_rule
from edgewatch.detectors import DETECTORS
from edgewatch.detectors.core.settings import Model
from edgewatch.workbench.training.auto.comparison import compare

TRAINING_ROWS = 400
LABELS = ("anomaly", "changepoint")

Trainer = Callable[[Block], tuple[str, Model]]
"""A trainer takes the good rows, and returns the type of detector and its model."""


def trained(type_name: str, **options) -> Trainer:
    def train(good: Block) -> tuple[str, Model]:
        method = pkgutil.resolve_name(DETECTORS[type_name])
        return type_name, method.train([good.values], method.Training(**options))

    return train


def chosen(good: Block) -> tuple[str, Model]:
    """Train as `edgewatch train auto` does."""
    best = compare([good.values]).best.candidate
    return best.type_name, best.method.train([good.values], best.options)


METHODS = {
    "ellipsoid": trained("ellipsoid"),
    "polytope": trained("ellipsoid", shape="polytope"),
    "density": trained("density"),
    "neighbours": trained("neighbours"),
    "modes": trained("modes"),
    "auto": chosen,
}


@functools.cache
def load(path: Path) -> tuple[Block, np.ndarray]:
    """Return a file's sensors, and which of its rows are labelled a fault."""
    recording = Recording(path)
    blocks = list(recording.blocks())
    times, values = np.concatenate([b.times for b in blocks]), np.vstack([b.values for b in blocks])
    table = Block(recording.names, times, values)
    sensors = table.spread(tuple(name for name in table.names if name not in LABELS))
    return sensors, values[:, table.names.index("anomaly")] == 1


def judge(path: Path, train: Trainer) -> np.ndarray:
    """Return two rows, which mark the tested samples at the alarm level, and those labelled a fault."""
    sensors, faults = load(path)
    names, times, values = sensors.names, sensors.times, sensors.values
    type_name, model = train(Block(names, times[:TRAINING_ROWS], values[:TRAINING_ROWS]))
    settings = {"type": type_name, "model": dataclasses.replace(model, series=names)}
    engine = Engine([bind_rule(settings, Location("benchmark", Path()))], "bench")
    engine.feed(Block(names, times[TRAINING_ROWS:], values[TRAINING_ROWS:]))
    [(_, scores)] = engine.scores()
    return np.array([scores >= 1, faults[TRAINING_ROWS:]])


def pooled(files: list[np.ndarray]) -> dict:
    alarm, fault = np.hstack(files)
    return {
        "files": len(files),
        "f1": float(2 * (alarm & fault).sum() / (alarm.sum() + fault.sum())),
        "false_alarm_rate": float(alarm[~fault].mean()),
        "missed_alarm_rate": float(1 - alarm[fault].mean()),
    }


def measure(data: Path, method: str = "ellipsoid") -> dict:
    """Return the figures over all labelled files, and under `halves` those over every second one."""
    paths = sorted(path for path in (data / "skab").glob("*/*.csv") if path.parent.name != "anomaly-free")
    files = [judge(path, METHODS[method]) for path in paths]
    return pooled(files) | {"halves": [pooled(files[0::2]), pooled(files[1::2])]}


def main() -> None:
    print("| Method | F1 | False alarms | Missed | F1, every second file | F1, the others |")
    print("|---|---|---|---|---|---|")
    for method in sys.argv[1:] or METHODS:
        whole = measure(Path(os.environ["EDGEWATCH_DATA"]), method)
        rates = [f"{whole[key]:.1%}" for key in ("false_alarm_rate", "missed_alarm_rate")]
        halves = [f"{half['f1']:.3f}" for half in whole["halves"]]
        print("|", " | ".join([method, f"{whole['f1']:.3f}", *rates, *halves]), "|", flush=True)


if __name__ == "__main__":
    main()
