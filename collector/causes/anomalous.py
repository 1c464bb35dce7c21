"""This module counts anomalous association rules: when X, usually Y, and otherwise A.

It follows Definition 1 of Balderas, Berzal, Cubero, Eisman and Marín's paper of 2005 on these rules.
"""

import math
from typing import NamedTuple

import numpy as np

from edgewatch.collector.causes.history import Indices, Mask

NULL = -1
"""A transaction with this code has no value for the attribute."""


class Counts(NamedTuple):
    """These count the transactions that have one value `x` of X, by Y and by one value `a` of A."""

    x: int
    a: int
    usual: int
    """They have Y."""
    usual_with_a: int
    exceptions: int
    """They lack Y."""
    support: int
    """They lack Y and have A."""


class StrongRules:
    """These are the values of X that usually have Y, and have enough exceptions for an anomaly."""

    def __init__(self, x: Indices, y: Mask, confidence: float, least_support: int) -> None:
        self._confidence = confidence
        self._least_support = least_support
        size = int(x.max(initial=0)) + 1
        is_known = x != NULL
        self._usual = np.bincount(x[is_known & y], minlength=size)
        self._exceptions = np.bincount(x[is_known & ~y], minlength=size)
        is_confident = self._usual >= confidence * (self._usual + self._exceptions)  # Condition a.
        is_strong = is_confident & (self._exceptions >= least_support)
        self._count = int(is_strong.sum())
        self._x = x
        self._usual_rows = np.flatnonzero(is_known & is_strong[x] & y)
        self._exception_rows = np.flatnonzero(is_known & is_strong[x] & ~y)

    def anomalies(self, a: Indices) -> tuple[list[Counts], int]:
        """Return the anomalous rules for the values of an attribute, and how many rules were possible."""
        rows = self._exception_rows[a[self._exception_rows] != NULL]
        seen = np.bincount(a[rows], minlength=1)
        pairs, support = np.unique(self._x[rows] * len(seen) + a[rows], return_counts=True)
        least = np.maximum(self._confidence * self._exceptions[pairs // len(seen)], self._least_support)
        is_confident = support >= least  # Condition b.
        found = []
        if is_confident.any():
            rows = self._usual_rows[np.isin(a[self._usual_rows], pairs[is_confident] % len(seen))]
            usual_pairs = np.sort(self._x[rows] * len(seen) + a[rows])
            with_a = np.searchsorted(usual_pairs, pairs, "right") - np.searchsorted(usual_pairs, pairs)
            for pair, usual_with_a, count in np.c_[pairs, with_a, support][is_confident].tolist():
                x, value = divmod(pair, len(seen))
                usual = int(self._usual[x])
                if usual - usual_with_a >= self._confidence * usual:  # Condition c.
                    found.append(Counts(x, value, usual, usual_with_a, int(self._exceptions[x]), count))
        return found, self._count * int((seen >= self._least_support).sum())


def log_chance(counts: Counts) -> float:
    """Return the log of the chance of this much support if A were independent of Y: Fisher's exact test."""
    with_a = counts.support + counts.usual_with_a
    terms = [
        _log_choose(counts.exceptions, k) + _log_choose(counts.usual, with_a - k)
        for k in range(counts.support, min(with_a, counts.exceptions) + 1)
    ]
    return float(np.logaddexp.reduce(terms)) - _log_choose(counts.usual + counts.exceptions, with_a)


def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
