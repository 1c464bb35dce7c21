"""This module is the Bayesian network of PANDA (Wong, Cooper and others, 2005), with a node for each person.

The interface nodes are the fleet's pace, and the cause's group, onset and effect. Given those, the nodes are
independent. A node's evidence is how its alerts divide between the time before the onset and the time after.
Given their total that is binomial, so its usual rate drops out, and needs no prior.

Every rate is a power of `STEP` times the node's usual one, so that one table serves all hypotheses.
"""

import numpy as np

from edgewatch.collector.causes.history import Floats, Indices

STEP = 2**0.5
PACES = np.arange(-6, 11)
"""Since the onset, the whole fleet may have run at an eighth of its usual rate, or up to 32 times it."""
PACE_PRIOR = 1 / (1 + (PACES / 1.5) ** 2)
EFFECTS = ((3, 1.0), (5, 1.0), (5, 0.5), (8, 0.3))
"""A cause raises the rate by this many steps, on this share of its group. Each effect is as likely.

The least is 2.8 times. A smaller one would find thinner rises, and also every drift of a large group.
"""
OWN_TROUBLES = (-8, 4, 8, 12)
OWN_TROUBLE_PRIOR = 0.02
"""A node's rate moves by one of those steps, for reasons of its own, with this chance.

That bounds what one node can prove. A higher chance would need more nodes as evidence.
"""
MOST_HABIT = 10
"""A group's daily habit can raise its rate by up to this many steps."""

_RATES = np.arange(PACES[0], PACES[-1] + MOST_HABIT + 1)


class Population:
    """This holds the evidence for one onset. Nodes with the same evidence are one class, computed once."""

    def __init__(self, before: Indices, after: Indices, exposure: Floats) -> None:
        """Take each node's counts, and the time since the onset as a multiple of its time before it."""
        exposures, code = np.unique(exposure, return_inverse=True)
        key = (before * (after.max(initial=0) + 1) + after) * len(exposures) + code
        _, first, self._class = np.unique(key, return_index=True, return_inverse=True)
        self._table = _log_likelihoods(before[first], after[first], exposure[first])
        self._fleet = np.bincount(self._class, minlength=len(first)) @ self._table[:, 0, : len(PACES)]

    def log_factors(self, group: Indices, node: Indices, habit: Indices) -> Floats:
        """Return each group's log Bayes factor, for a cause against none.

        Each `node` is in the `group` beside it. `habit` has the steps that each group usually adds by now.
        """
        groups, (classes, hypotheses, rates) = len(habit), self._table.shape
        sizes = np.bincount(group * classes + self._class[node], minlength=groups * classes)
        inside = sizes.reshape(groups, classes) @ self._table.reshape(classes, hypotheses * rates)
        inside = inside.reshape(groups, hypotheses, rates)
        outside = np.log(PACE_PRIOR) + self._fleet - inside[:, 0, : len(PACES)]
        inside = np.take_along_axis(inside, habit[:, None, None] + np.arange(len(PACES)), axis=2)
        evidence = np.logaddexp.reduce(inside + outside[:, None], axis=2)
        factors: Floats = np.logaddexp.reduce(evidence[:, 1:], axis=1) - np.log(len(EFFECTS)) - evidence[:, 0]
        return factors

    def explain(self, members: Indices, habit: int) -> tuple[float, Floats]:
        """Return the pace that the members would have with no cause, and how much each one speaks for one."""
        table = self._table[self._class[members]]
        outside = np.log(PACE_PRIOR) + self._fleet - table[:, 0, : len(PACES)].sum(axis=0)
        joint = outside + table[:, 1:, habit : habit + len(PACES)].sum(axis=0)
        effect, pace = np.unravel_index(joint.argmax(), joint.shape)
        rate = pace + habit
        return float(STEP ** _RATES[rate]), table[:, 1 + effect, rate] - table[:, 0, rate]


def _log_likelihoods(before: Indices, after: Indices, exposure: Floats) -> Floats:
    """Return the person model's log likelihoods by class, by effect (first none), and by `_RATES`."""
    most_effect = max(steps for steps, _ in EFFECTS)
    down, up = -min(OWN_TROUBLES), max(OWN_TROUBLES)
    odds = exposure[:, None] * STEP ** np.arange(_RATES[0] - down, _RATES[-1] + most_effect + up + 1)
    binomial = after[:, None] * np.log(odds) - (before + after)[:, None] * np.log1p(odds)
    binomial = np.exp(np.maximum(binomial - binomial.max(axis=1, keepdims=True), -600))
    width = len(_RATES) + most_effect
    troubled = sum(binomial[:, down + steps :][:, :width] for steps in OWN_TROUBLES) / len(OWN_TROUBLES)
    person = (1 - OWN_TROUBLE_PRIOR) * binomial[:, down : down + width] + OWN_TROUBLE_PRIOR * troubled
    spared = person[:, : len(_RATES)]
    struck = [share * person[:, steps:][:, : len(_RATES)] + (1 - share) * spared for steps, share in EFFECTS]
    table: Floats = np.log(np.stack([spared, *struck], axis=1))
    return table
