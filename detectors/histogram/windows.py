"""For one scale of one series, keeps the histogram of the current window and that of the baseline.

Samples wait in a ring, each with its clock: a count of samples, or seconds. They move from the window
to the baseline, and out of that if it is a shifting one. The bins are refitted once a window.
"""

from edgewatch.detectors.core.order_statistics import select
from edgewatch.detectors.core.records import FLOAT, record
from edgewatch.detectors.core.running import bounded_count
from edgewatch.detectors.histogram.bins import (
    FINE,
    MOST_BINS,
    TAIL,
    Grid,
    best_merge,
    cumulate,
    fine_bin,
    merged_bin,
    occupied,
    width_for,
)
from edgewatch.detectors.histogram.distances import TALLY, change_bin, void
from edgewatch.detectors.kernels import Record, Records, Vector, helper

WINDOW = record(
    clock=FLOAT,
    in_window=FLOAT,
    in_baseline=FLOAT,
    bins=FLOAT,  # How many merged bins are in use.
    newest=FLOAT,  # The index of the newest sample in the ring.
    in_ring=FLOAT,
    refit_at=FLOAT,
    quantum=FLOAT,  # The smallest step that the series has made.
    # These place the grid of fine bins.
    origin=FLOAT,
    width=FLOAT,
    # Merged bins start at this fine bin, and each takes this many.
    first=FLOAT,
    merge=FLOAT,
    # These are the means of the baseline's samples that lie outside the grid.
    mean_below=FLOAT,
    mean_above=FLOAT,
    at_refit=FLOAT,  # How many samples the window had at the last refit.
    tally=TALLY,
    current=(FLOAT, MOST_BINS + 2),
    baseline=(FLOAT, MOST_BINS + 2),
    fine_baseline=(FLOAT, FINE + 2),
)
SAMPLE = record(clock=FLOAT, value=FLOAT)

# One refit widens the grid by this many grids to either side. More follows a large change sooner, but lets
# a burst of nonsense flatten the baseline.
_MOST_WIDENING = 2.0
_SPARSEST = 8  # A grid this many times too wide is replaced. Less restarts a growing baseline more often.


def work_width(capacity: int) -> int:
    return 3 * (FINE + 2) + max(capacity, FINE + 2)


@helper
def _aged(ring: Records, newest: int, age: int) -> Record:
    """Return a sample of the ring. The newest has age 0, and a negative index counts from the end."""
    sample: Record = ring[newest - age]
    return sample


@helper
def _newest(s: Record, ring: Records) -> int:
    return max(min(int(s["newest"]), len(ring) - 1), 0)


@helper
def _count(stored: float, ring: Records) -> int:
    """Return a stored number of samples, bounded by the size of the ring."""
    return max(min(int(stored), len(ring)), 0)


@helper
def grid_of(s: Record) -> Grid:
    shift, last = s["merge"] - s["first"] + 0.5, max(bounded_count(s["bins"], MOST_BINS + 2) - 1, 0)
    return Grid(s["origin"], 1 / max(s["width"], 1e-40), shift, 1 / max(s["merge"], 1.0), last)


@helper
def _merge(s: Record, current: Vector) -> None:
    """Add up the counts of the fine bins of the window and of the baseline, each in its `merged_bin`."""
    baseline, start, bins = s["fine_baseline"], 0, min(int(s["bins"]), MOST_BINS + 2)
    for k in range(MOST_BINS + 2):
        s["current"][k] = s["baseline"][k] = 0.0
    for k in range(bins):
        end = min(int(s["first"] + k * s["merge"]), FINE + 1) if k < bins - 1 else FINE + 2
        in_window = in_baseline = 0.0
        for fine in range(start, end):
            in_window += current[fine]
            in_baseline += baseline[fine]
        s["current"][k], s["baseline"][k], start = in_window, in_baseline, max(end, 0)
    void(s["tally"])


@helper
def _move(s: Record, grid: Grid, kind: int, fine: int, to_window: float, to_baseline: float) -> None:
    """Change the counts of the merged bin that holds a fine one."""
    k = merged_bin(grid, fine)
    c, b = s["current"][k], s["baseline"][k]
    s["current"][k], s["baseline"][k] = c + to_window, b + to_baseline
    change_bin(s["tally"], kind, c, b, c + to_window, b + to_baseline)


@helper
def _to_baseline(s: Record, grid: Grid, x: float, weight: float) -> int:
    """Add a sample to the baseline's fine bins, or remove it with a weight of -1, and return its bin."""
    fine = fine_bin(grid, x)
    counts = s["fine_baseline"]
    counts[fine] += weight
    s["in_baseline"] += weight
    if fine == 0 or fine > FINE:  # Remember where these are, for when the grid grows to reach them.
        count = max(counts[fine], abs(weight), 1e-9)
        if fine == 0:
            s["mean_below"] += (x - s["mean_below"]) * weight / count
        else:
            s["mean_above"] += (x - s["mean_above"]) * weight / count
    return fine


@helper
def _regrid(s: Record, ring: Records, n: int, first: int, last: int, shifting: bool, work: Vector) -> None:
    """Move the grid, if need be, to hold the window's `n` samples and the baseline's range of bins."""
    baseline, origin, width, newest = s["fine_baseline"], s["origin"], s["width"], _newest(s, ring)
    for age in range(n):
        work[age] = _aged(ring, newest, age)["value"]
    tail = int(TAIL * (n - 1))
    low, high = select(work, n, tail), select(work, n, n - 1 - tail)
    if first < last:
        reach = _MOST_WIDENING * FINE * width
        low = min(max(low, origin - reach), origin + (first - 1) * width)
        high = max(min(high, origin + FINE * width + reach), origin + (last - 0.5) * width)
    elif first == last:
        low, high = min(low, origin + (first - 1) * width), max(high, origin + (last - 1) * width)
    fitting = width_for(low, high)
    sparse = first != last and low < high and fitting < width / _SPARSEST
    if origin <= low and high < origin + FINE * width and not sparse:
        return
    below, above = s["mean_below"], s["mean_above"]
    s["width"] = fitting if sparse else max(fitting, width)
    s["origin"] = ((low + high) / 2 // s["width"] - FINE // 2) * s["width"]
    for k in range(FINE + 2):
        work[k], baseline[k] = baseline[k], 0.0
    s["in_baseline"], grid = 0.0, grid_of(s)
    if shifting:
        for age in range(_count(s["in_window"], ring), _count(s["in_ring"], ring)):
            _to_baseline(s, grid, _aged(ring, newest, age)["value"], 1.0)
    elif not sparse:  # Counts cannot be split into finer bins, so a growing baseline then starts anew.
        for k in range(FINE + 2):
            _to_baseline(
                s, grid, below if k == 0 else above if k > FINE else origin + (k - 0.5) * width, work[k]
            )


@helper
def _count_fine(s: Record, ring: Records, n: int, current: Vector) -> None:
    """Count the newest `n` samples in the fine bins."""
    newest, grid = _newest(s, ring), grid_of(s)
    for k in range(FINE + 2):
        current[k] = 0.0
    for age in range(n):
        current[fine_bin(grid, _aged(ring, newest, age)["value"])] += 1


@helper
def refit(s: Record, ring: Records, shifting: bool, fewest: float, most: float, work: Vector) -> None:
    """Choose the bins (eq. 9), bound a growing baseline (eq. 7), and count again.

    A growing baseline is never cut below `fewest` windows, nor let past `most`.
    """
    n = max(_count(s["in_window"], ring), 1)
    s["at_refit"] = n
    current, baseline = work[: FINE + 2], s["fine_baseline"]
    up_to, up_to_before, spare = work[FINE + 2 :], work[2 * (FINE + 2) :], work[3 * (FINE + 2) :]
    _count_fine(s, ring, n, current)
    cumulate(current, baseline, up_to, up_to_before)
    first_before, last_before = occupied(up_to_before)
    # These counts most often show that the grid can stay, which saves ranking the window's samples.
    spills = max(current[0], current[FINE + 1]) > int(TAIL * (n - 1))
    if spills or last_before - first_before < FINE // _SPARSEST:
        _regrid(s, ring, n, first_before, last_before, shifting, spare)
        _count_fine(s, ring, n, current)
        cumulate(current, baseline, up_to, up_to_before)
        first_before, last_before = occupied(up_to_before)
    first, last = occupied(up_to)
    first, last = min(first, first_before), max(last, last_before)
    span, quantum = max(last - first + 1, 1), min(s["quantum"] / max(s["width"], 1e-40), FINE)
    finest = max(int(quantum) - 1, (span + MOST_BINS - 1) // MOST_BINS)
    merge = best_merge(up_to, first, last, finest)
    if s["in_baseline"] > 0:
        merge = (merge + best_merge(up_to_before, first, last, finest) + 1) // 2
    s["first"], s["merge"], s["bins"] = first, merge, (span + merge - 1) // merge + 2
    allowed = min(max(0.5 * (span / max(quantum, 1e-3)) ** 3, fewest * n), most * n)
    keep = 1.0 if shifting or s["in_baseline"] <= max(allowed, 0.0) else allowed / s["in_baseline"]
    s["in_baseline"] *= keep
    for k in range(FINE + 2):
        baseline[k] *= keep
    _merge(s, current)


@helper
def note_step(s: Record, ring: Records, x: float) -> None:
    """Keep the smallest step that the series has made, given its next sample."""
    change = abs(x - ring[_newest(s, ring)]["value"])
    if s["in_ring"] > 0 and change > 0 and (s["quantum"] == 0 or change < s["quantum"]):
        s["quantum"] = change


@helper
def is_refit_due(s: Record, scale: float) -> bool:
    """Return True once a window. Refit before the next `push`, so the grid covers the sample that leaves."""
    if s["refit_at"] == 0:
        s["refit_at"] = s["clock"] + scale
    if s["clock"] < s["refit_at"]:
        return False
    s["refit_at"] = s["clock"] + scale
    return True


@helper
def push(s: Record, ring: Records, grid: Grid, x: float, scale: float, span: float, kind: int) -> None:
    """Add a sample at the present clock, and keep up the tally of this `kind` of distance.

    A shifting baseline ends `span` before the clock. For a growing one that is 0.
    """
    newest = _newest(s, ring)
    capacity, in_window, in_ring = len(ring), _count(s["in_window"], ring), _count(s["in_ring"], ring)
    while in_window and (
        s["clock"] - _aged(ring, newest, in_window - 1)["clock"] >= scale or in_window == capacity
    ):
        in_window -= 1
        _move(s, grid, kind, _to_baseline(s, grid, _aged(ring, newest, in_window)["value"], 1.0), -1.0, 1.0)
    if span == 0:
        in_ring = min(in_ring, in_window)
    while in_ring > in_window and (
        s["clock"] - _aged(ring, newest, in_ring - 1)["clock"] >= span or in_ring == capacity
    ):
        in_ring -= 1
        fine = _to_baseline(s, grid, _aged(ring, newest, in_ring)["value"], -1.0)
        _move(s, grid, kind, fine, 0.0, -1.0)
    newest = newest + 1 if newest + 1 < capacity else 0
    ring[newest]["clock"], ring[newest]["value"] = s["clock"], x
    _move(s, grid, kind, fine_bin(grid, x), 1.0, 0.0)
    s["newest"], s["in_window"], s["in_ring"] = newest, in_window + 1, in_ring + 1
