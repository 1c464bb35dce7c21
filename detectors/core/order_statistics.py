"""Order statistics for kernels, in expected linear time and with no allocation."""

from edgewatch.detectors.kernels import Vector, helper

MAD_TO_SIGMA = 1.4826
"""The standard deviation of normal noise is this many times its median absolute deviation."""


@helper
def _partition(values: Vector, limit: float, inclusive: bool) -> int:
    """Move the values below a limit, or up to it, to the front, and return how many they are.

    Lomuto's scheme swaps at every step. That costs less than a branch which noise makes unpredictable.
    """
    front = 0
    for k in range(len(values)):
        value = values[k]
        values[k] = values[front]
        values[front] = value
        front += 1 if (value <= limit if inclusive else value < limit) else 0
    return front


@helper
def select(values: Vector, count: int, rank: int) -> float:
    """Return the value of a rank, from 0, among the first `count`. Quickselect partitions them around it."""
    low, high = 0, count - 1
    while low < high:
        pivot = values[rank]
        values[rank] = values[high]
        first = low + _partition(values[low:high], pivot, False)
        values[high] = values[first]
        values[first], last = pivot, first
        if first == low:  # The pivot may have many equals, and they must not cost a pass each.
            last += _partition(values[first + 1 : high + 1], pivot, True)
        if rank < first:
            high = first - 1
        elif rank > last:
            low = last + 1
        else:
            break
    return float(values[rank])


@helper
def median(values: Vector, count: int) -> float:
    """Return the median of the first `count` values, and reorder them."""
    upper = select(values, count, count // 2)
    if count % 2:
        return upper
    lower = values[0]
    for k in range(count // 2):
        lower = max(lower, values[k])
    return float(lower + upper) / 2
