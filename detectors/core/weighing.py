"""Puts the scores of different detectors on one scale, and tells whether any of them is high.

Each function is one pass over a block. For a block of one row, NumPy's calls would cost more than the scores.
"""

from edgewatch.detectors.core.base import MAX_SCORE
from edgewatch.detectors.core.excursions import CLEAR
from edgewatch.detectors.kernels import Matrix, Vector, kernel


@kernel
def weigh(scores: Matrix, factors: Vector, cautions: Matrix) -> bool:
    """Cap each score, multiply it by its column's factor, and return whether any is then CLEAR or more.

    Unless `cautions` has no rows, it has the shape of the scores, and each is also divided by its caution.
    """
    high, is_cautious = 0, len(cautions) > 0
    for row in range(len(scores)):
        for column in range(len(factors)):
            score = min(scores[row, column], MAX_SCORE) * factors[column]
            if is_cautious:
                score /= cautions[row, column]
            scores[row, column] = score
            high += score >= CLEAR  # A count vectorises, where a maximum among NaNs would not.
    return bool(high > 0)


@kernel
def has_alarm(scores: Matrix) -> bool:
    """Return whether any score is 1 or more. With no exit, the loop vectorises."""
    alarms, cells = 0, scores.reshape(scores.size)
    for cell in range(len(cells)):
        alarms += cells[cell] >= 1
    return bool(alarms > 0)
