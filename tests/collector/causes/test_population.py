import itertools
import math

import numpy as np
import pytest

from edgewatch.collector.causes import population, rises
from edgewatch.collector.causes.population import EFFECTS, OWN_TROUBLE_PRIOR, OWN_TROUBLES, STEP, Population

GROUPS = ([0, 1, 2], [2, 3])
ONSETS = (
    [(9, 4, 0.1), (9, 4, 0.1), (2, 3, 0.25), (30, 2, 0.1)],
    [(12, 1, 0.02), (11, 2, 0.02), (5, 0, 0.05), (32, 0, 0.02)],
)
"""For each onset, each node has its alerts before and after, and its exposure."""


def joint(nodes, members, steps, share):
    """Sum the network over the fleet's pace and every combination of the nodes' hidden states."""
    troubles = [
        (0, 1 - OWN_TROUBLE_PRIOR),
        *((s, OWN_TROUBLE_PRIOR / len(OWN_TROUBLES)) for s in OWN_TROUBLES),
    ]
    struck = [(own + s, p * q) for own, p in troubles for s, q in ((steps, share), (0, 1 - share)) if q]
    states = np.array(
        list(itertools.product(*(struck if n in members else troubles for n in range(len(nodes)))))
    )
    total = 0.0
    for pace, weight in zip(population.PACES, population.PACE_PRIOR, strict=True):
        chance = weight * states[:, :, 1].prod(axis=1)
        for n, (before, after, exposure) in enumerate(nodes):
            p = 1 - 1 / (1 + exposure * STEP ** (pace + states[:, n, 0]))
            chance *= math.comb(before + after, after) * p**after * (1 - p) ** before
        total += chance.sum()
    return total


def test_the_posterior_equals_a_naive_enumeration_of_the_network():
    naive = np.array(
        [
            [np.mean([joint(nodes, group, *effect) for effect in EFFECTS]) for group in GROUPS]
            / joint(nodes, [], 0, 0)
            for nodes in ONSETS
        ]
    )
    naive *= rises.PRIOR / naive.size
    naive /= naive.sum() + 1 - rises.PRIOR
    pairs = np.array([(group, node) for group, nodes in enumerate(GROUPS) for node in nodes]).T
    factors = [
        Population(*map(np.array, zip(*nodes, strict=True))).log_factors(*pairs, np.zeros(2, int))
        for nodes in ONSETS
    ]
    assert rises.posterior(np.array(factors)) == pytest.approx(naive, rel=1e-9)
    assert naive.argmax() == 0


def test_a_node_that_alerts_every_hour_is_no_evidence_against_its_quiet_group():
    model = Population(np.full(100, 10), np.r_[24, np.ones(99, int)], np.full(100, 0.1))
    assert model.log_factors(np.zeros(20, int), np.arange(20), np.zeros(1, int))[0] < 0
