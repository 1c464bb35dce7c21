"""Keeps up one of six distances between two histograms, and says how large sampling noise can make it.

A sample changes two or three bins, but also the totals, and so every bin's share. A tally therefore holds
sums over the counts, from which the totals factor out. With c a bin's count among the window's n samples,
b its count among the baseline's m, and r = m / n:

    l1             (m Σ ±c - n Σ ±b) / nm, with the sign of cr - b
    l2             Σ c² / n² - 2 Σ cb / nm + Σ b² / m²
    kl             Σ c log(cr / b) / n
    bhattacharyya  -log(Σ √(cb) / √(nm))
    js             Σ (cr log(2cr / (cr + b)) + b log(2b / (cr + b))) / 2m

The terms are taken at the r of the last pass over the bins, and the tally knows for which r they hold: `l1`
until a sign would turn, and `js` only at that r, as with a full shifting baseline. `linf` is no sum, and
always takes a pass. So does each refit of the bins, so that rounding errors last one window at most.
"""

import math
from typing import Literal

from edgewatch.detectors.core.records import FLOAT, record
from edgewatch.detectors.kernels import Record, Vector, helper

Distance = Literal["l1", "l2", "linf", "kl", "js", "bhattacharyya"]
_L1, _L2, _LINF, _KL, _JS, _BHATTACHARYYA = range(6)

TALLY = record(
    ratio=FLOAT,  # The r at which the terms are taken.
    lowest=FLOAT,  # The sums hold for any r between these two. They are void while `highest` is 0.
    highest=FLOAT,
    first=FLOAT,  # These are the sums, in the order of the formula.
    second=FLOAT,
    third=FLOAT,
    occupied=FLOAT,  # How many bins of the baseline are in use.
    fullest=FLOAT,  # The baseline's largest count.
)

_ANY_RATIO = 1e100


@helper
def void(tally: Record) -> None:
    """Make the next distance come from a pass over the bins."""
    tally["highest"] = 0.0


@helper
def _terms(kind: int, c: float, b: float, ratio: float) -> tuple[float, float, float]:
    """Return what one bin adds to each sum."""
    if kind == _L1:
        sign = math.copysign(1.0, c * ratio - b)  # Unlike a branch, this cannot be mispredicted.
        return sign * c, sign * b, 0.0
    if kind == _L2:  # As in the paper, with no root.
        return c * c, c * b, b * b
    p, q = max(c * ratio, 0.0), max(b, 0.0)
    if kind == _BHATTACHARYYA:
        return math.sqrt(max(c, 0.0) * q), 0.0, 0.0
    if kind == _KL:  # An empty bin of the baseline counts as half a sample.
        return c * math.log(p / max(q, 0.5)) if p > 0 else 0.0, 0.0, 0.0
    from_window = p * math.log(2 * p / (p + q)) if p > 1e-100 else 0.0
    return from_window + (q * math.log(2 * q / (p + q)) if q > 1e-100 else 0.0), 0.0, 0.0


@helper
def _note_turn(tally: Record, c: float, b: float) -> None:
    """Narrow the range of r to that in which this bin keeps its sign."""
    if (c * tally["lowest"] >= b) != (c * tally["highest"] >= b):
        turn = b / max(c, 1 / _ANY_RATIO)
        if c * tally["ratio"] >= b:
            tally["lowest"] = turn
        else:
            tally["highest"] = turn


@helper
def change_bin(tally: Record, kind: int, c: float, b: float, new_c: float, new_b: float) -> None:
    """Replace one bin's terms, given its counts before and after a change."""
    if tally["highest"] == 0:
        return
    old, new = _terms(kind, c, b, tally["ratio"]), _terms(kind, new_c, new_b, tally["ratio"])
    tally["first"] += new[0] - old[0]
    tally["second"] += new[1] - old[1]
    if (new_b > 0) != (b > 0):
        tally["occupied"] += 1.0 if new_b > 0 else -1.0
    if kind == _L1:
        _note_turn(tally, new_c, new_b)
    elif kind == _L2:
        tally["third"] += new[2] - old[2]
        if new_b < b and b == tally["fullest"]:  # Another bin may now be the fullest.
            void(tally)
        tally["fullest"] = max(tally["fullest"], new_b)


@helper
def _pass_over(tally: Record, kind: int, current: Vector, n: float, baseline: Vector, m: float) -> None:
    """Take the sums afresh. For `linf`, the first is the largest gap between the shares, times nm."""
    ratio = m / n
    lasts = kind != _LINF and (kind != _JS or ratio == tally["ratio"])
    tally["ratio"], tally["lowest"], tally["highest"] = ratio, 0.0, _ANY_RATIO
    first = second = third = occupied = fullest = 0.0
    for k in range(len(current)):
        c, b = current[k], baseline[k]
        occupied += b > 0
        fullest = max(fullest, b)
        if kind == _LINF:
            first = max(first, abs(c * m - b * n))
            continue
        terms = _terms(kind, c, b, ratio)
        first, second, third = first + terms[0], second + terms[1], third + terms[2]
        if kind == _L1:
            _note_turn(tally, c, b)
    tally["first"], tally["second"], tally["third"] = first, second, third
    tally["occupied"], tally["fullest"] = occupied, fullest
    if not lasts:
        void(tally)
    elif kind == _JS:
        tally["lowest"] = tally["highest"] = ratio


@helper
def distance(
    tally: Record, kind: int, current: Vector, n: float, baseline: Vector, m: float, bins: int
) -> float:
    """Return the distance between two histograms, from the counts in their first `bins` and their totals."""
    if not tally["lowest"] <= m / n <= tally["highest"]:
        _pass_over(tally, kind, current[:bins], n, baseline[:bins], m)
    first, second = tally["first"], tally["second"]
    if kind == _L1:
        apart = (first * m - second * n) / (n * m)
    elif kind == _L2:
        apart = first / (n * n) - 2 * second / (n * m) + tally["third"] / (m * m)
    elif kind == _LINF:
        apart = first / (n * m)
    elif kind == _KL:
        apart = first / n + math.log(m / n / max(tally["ratio"], 1 / _ANY_RATIO))
    elif kind == _JS:
        apart = first / (2 * m)
    else:
        apart = -math.log(max(first / math.sqrt(n * m), 1e-9))
    return float(max(apart, 0.0))


@helper
def linear(kind: int, value: float) -> float:
    """Return a distance in a form that grows in proportion to a small change."""
    return value if kind in (_L1, _LINF) else math.sqrt(value)


@helper
def nearly_disjoint(kind: int) -> float:
    """Return the `linear` distance of two histograms that share almost nothing, where it has a bound."""
    if kind in (_KL, _BHATTACHARYYA):
        return math.inf
    return 0.95 * (2.0 if kind == _L1 else math.sqrt(math.log(2)) if kind == _JS else 1.0)


@helper
def noise_level(tally: Record, kind: int, n: float, m: float) -> float:
    """Return a `linear` distance that independent samples of one distribution hardly ever reach.

    Pearson's statistic between the histograms is chi-squared, and bounds or approximates each distance.
    """
    noise = math.sqrt(1 / n + 1 / m)
    chi = (math.sqrt(max(tally["occupied"] - 1, 0.0)) + 4) * noise
    if kind == _L1:
        return 0.85 * chi
    if kind == _L2:
        return 0.85 * chi * math.sqrt(min(max(tally["fullest"], 0.0) / m, 0.5))
    if kind == _LINF:
        return 5 * noise * math.sqrt(min(max(tally["fullest"], 0.0) / m, 0.25))
    return chi / math.sqrt(2 if kind == _KL else 5)
