"""These simulated devices, and the ways to play them, serve the tests of the default set."""

from pathlib import Path

import numpy as np

from edgewatch.agent.block import Block
from edgewatch.agent.engine import Engine
from edgewatch.config.binding import Location
from edgewatch.config.config import bind_config

DAY = 1440  # Rows, a minute apart.
MONDAY = 1_700_438_400.0


def engine(sequence=0, sources=({"type": "host"},), **keys):
    table = {"source": list(sources), "detector": [{"type": "auto", **keys}]}
    return Engine(bind_config(table, Location("test", Path())).rules, "e", sequence)


def block(values, step_s=1, names=None):
    table = np.reshape(values, (len(values), -1))
    names = names or [f"s{k}" for k in range(table.shape[1])]
    return Block(tuple(names), MONDAY + step_s * np.arange(len(table)), table)


def rows_of(whole, start, end=None):
    return Block(whole.names, whole.times[start:end], whole.values[start:end])


def firing(values, step_s=1, names=None, **keys):
    raised = engine(**keys).feed(block(values, step_s, names))
    return {row: alert for row, alert in raised if alert.state == "firing"}


def fridge(rows, seed=0):
    """Return a fridge's power. It runs for about 15 rows, and rests for about 30."""
    random = np.random.default_rng(seed)
    lengths = np.column_stack([random.integers(25, 36, rows), random.integers(12, 19, rows)]).ravel()
    running = np.repeat(np.arange(len(lengths)) % 2, lengths.astype(np.intp))[:rows]
    return np.where(running, random.normal(95, 3, rows), random.normal(1.5, 0.2, rows))


def stopped(power, start, end):
    power = power.copy()
    power[start:end] = np.random.default_rng(1).normal(1.5, 0.2, end - start)
    return power


def plant(rows):
    """Return a block with a series of most kinds, and faults in several of them."""
    random, minutes = np.random.default_rng(0), np.arange(rows)
    room = 20 + 2 * np.sin(2 * np.pi * minutes / DAY)
    total = np.cumsum(random.normal(5, 0.5, rows) * np.where(minutes > rows - 300, 4, 1))
    columns = {
        "fridge.power": stopped(fridge(rows), rows // 2, rows // 2 + 400),
        "meter.total": total,
        "meter.uptime": 60.0 * (minutes % (rows - 500)),
        "pump.pulse": np.sin(minutes * 0.7) + random.normal(0, 0.02, rows) + 3 * (minutes == rows - 800),
        "hall.pir": (random.random(rows) < 0.2) * 1.0,
        **{f"motes.{k}.temperature": room + k + random.normal(0, 0.05, rows) for k in range(3)},
    }
    columns["motes.1.temperature"][rows - 1000 :] += 6
    values = np.column_stack(list(columns.values()))
    values[random.random(values.shape) < 0.02] = np.nan
    return block(values, 60, list(columns))
