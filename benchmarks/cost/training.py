"""Measures the whole process of `edgewatch train box` on one long recording of a simulated valve."""

import resource
import subprocess
import time

import numpy as np

from benchmarks.cost.streams import cycles
from benchmarks.harness.processes import EDGEWATCH
from benchmarks.harness.rig import Rig
from edgewatch.workbench.simulators import VALVE_HZ

ROWS = 1_000_000
RUNS = 3


def clocks_s():
    return np.array([time.monotonic(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])])


def box():
    amperes = np.concatenate(cycles(ROWS // VALVE_HZ)) / 1000
    table, spent = np.column_stack([1.7e9 + np.arange(ROWS) / VALVE_HZ, amperes]), []
    with Rig() as rig:
        path = rig.folder / "valve.csv"
        np.savetxt(path, table, "%.3f", ",", header="time,current", comments="")
        for run in range(RUNS):
            model, began = rig.folder / f"box-{run}.toml", clocks_s()
            subprocess.run([*EDGEWATCH, "train", "box", path, "-o", model], capture_output=True, check=True)
            spent.append(clocks_s() - began)
    wall_s, cpu_s = np.min(spent, axis=0)
    yield f"`train box` on {ROWS:,} rows, the whole process: {wall_s:.2f} s, and {cpu_s:.2f} s of CPU"
