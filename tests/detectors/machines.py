"""Makes up good running in shapes that no ellipsoid fits."""

import numpy as np

from edgewatch import make_detector


def phases(random, rows, period):
    """Return places along a shape, from 0 to 1: in a random order if there is no period."""
    return np.arange(rows) / period % 1 if period else random.random(rows)


def ring(seed, rows, period=None):
    random = np.random.default_rng(seed)
    angle = 2 * np.pi * phases(random, rows, period)
    return np.column_stack([np.cos(angle), np.sin(angle)]) + random.normal(0, 0.05, (rows, 2))


def pump(seed, rows, period=None):
    """Return flow and head. At a flow of 50 the head is 40."""
    random = np.random.default_rng(seed)
    flow = 100 * np.abs(2 * phases(random, rows, period) - 1)
    return np.column_stack([flow, 50 - 0.004 * flow**2]) + random.normal(0, 0.4, (rows, 2))


def run(type_name, model, values, **settings):
    return make_detector(type_name, model=model, **settings).score(np.arange(len(values)), values)


def held(type_name, model, point):
    """Return the score, the expected value and the leading series after a point has lasted 12 rows."""
    return tuple(field[-1, 0] for field in run(type_name, model, np.tile(point, (12, 1))))
