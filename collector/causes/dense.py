"""This module finds the densest part of a graph, by its principal eigenvector.

It follows Saito and Ueda, "Filtering Search Engine Spam based on Anomaly Detection Approach" (2005).
"""

import numpy as np

from edgewatch.collector.causes.history import Floats, Indices

_MOST_ITERATIONS = 50
"""Only the order of the eigenvector's elements is used, and that settles long before their values."""
_EPSILON = 1e-6


def densest(links: Indices) -> Indices:
    """Return the top-ranked nodes that have the most links among them for their number (section 2.3).

    `links` has a row for each linked pair, and at least one.
    """
    nodes, ends = np.unique(links.ravel(), return_inverse=True)
    ends = ends.reshape(-1, 2)
    ranked = np.argsort(-principal_eigenvector(ends, len(nodes)), kind="stable")
    rank = np.argsort(ranked)
    added = np.bincount(rank[ends].max(axis=1), minlength=len(nodes))  # Equation 6.
    density = added.cumsum() / np.arange(1, len(nodes) + 1)  # Equation 4.
    return nodes[ranked[: density.argmax() + 1]]


def principal_eigenvector(links: Indices, size: int) -> Floats:
    """Return the adjacency matrix's principal eigenvector, scaled to a largest element of 1 (section 2.2).

    This iterates with A + I, which has the same eigenvectors. The paper's A never settles on a star.
    """
    i, j = np.r_[links, links[:, ::-1]].T.copy()
    q = np.ones(size)
    for _ in range(_MOST_ITERATIONS):
        previous = q
        q = q + np.bincount(i, q[j], size)
        q /= q.max()
        if np.abs(q - previous).max() < _EPSILON:
            break
    return q
