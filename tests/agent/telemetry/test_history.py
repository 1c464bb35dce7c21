"""A history is exact for the recent past, keeps the extremes of the rest, and stays small."""

import tracemalloc

import numpy as np
import pytest

from edgewatch.agent.block import Block
from edgewatch.agent.telemetry.history import History

NAMES = ("s.a",)


def history_of(times, values, rows=50, names=NAMES):
    history = History()
    for start in range(0, len(times), rows):
        part = slice(start, start + rows)
        history.add(Block(names, np.array(times[part], float), np.array(values[part], float)[:, None]))
    return history


def test_the_last_ten_minutes_are_whole_and_a_spike_of_days_ago_is_kept_near_its_time():
    times = np.arange(400_000.0)
    values = np.sin(times / 5000).round(2)
    values[[100_000, 300_000]] = 9, -9
    trace = history_of(times, values).read("s.a")
    assert trace.times[-600:].tolist() == times[-600:].tolist()
    assert trace.values[-600:] == pytest.approx(values[-600:])
    assert trace.times[trace.values.argmax()] == pytest.approx(100_000, abs=300_000 / 48)
    assert trace.times[trace.values.argmin()] == pytest.approx(300_000, abs=100_000 / 48)
    assert len(trace.times) < 15_000
    assert (np.diff(trace.times) >= 0).all()


def test_what_is_older_than_eight_days_is_forgotten():
    times = np.arange(0, 30 * 86_400, 60.0)
    assert 20 < history_of(times, times, rows=1).read("s.a").times[0] / 86_400 <= 22


@pytest.mark.parametrize(
    ("series", "rows", "step_s", "blocks", "most_mib"),
    [(50, 1, 1, 10_000, 0.7), (1, 500, 1e-4, 2000, 1.5), (10_000, 1, 60, 400, 7)],
)
def test_memory_is_bounded_at_any_rate_and_width(series, rows, step_s, blocks, most_mib):
    names = tuple(f"s.{k}" for k in range(series))
    tracemalloc.start()
    try:
        history = History()
        for k in range(blocks):
            history.add(Block(names, (k * rows + np.arange(rows)) * float(step_s), np.ones((rows, series))))
        assert tracemalloc.get_traced_memory()[0] < most_mib * 2**20
    finally:
        tracemalloc.stop()
    assert history.read("s.0").times[0] < blocks * rows * step_s / 2


def test_a_series_is_followed_through_a_change_of_columns_and_its_gaps_are_left_out():
    history = History()
    for k in range(3000):
        names, row = (NAMES, [1]) if k < 1000 else (("s.b", "s.a"), [2, 1e300 if k % 2 else 1])
        history.add(Block(names, np.array([k], float), np.array([row], float)))
    a, b = history.read("s.a"), history.read("s.b")
    assert (set(a.values), set(b.values), len(history.read("s.c").times)) == ({1}, {2}, 0)
    assert a.times[0] < 50
    assert b.times[0] >= 1000


def test_samples_from_before_the_clock_was_set_back_give_way():
    trace = history_of([*range(5000), *range(2000, 2100)], [1] * 5000 + [2] * 100, rows=1).read("s.a")
    assert trace.times[-1] == 2099
    assert set(trace.values[trace.times > 2000]) == {2}


def test_a_fast_stream_keeps_each_extreme_within_its_age_over_48():
    times = 1.7e9 + np.arange(1_000_000) / 1e5
    values = np.zeros(len(times))
    spikes = [1_000, 400_000, 850_000]
    values[spikes] = 1, 2, 3
    trace = history_of(times, values, rows=20_000).read("s.a")
    assert len(trace.times) < 120_000
    for row in spikes:
        (kept,) = trace.times[trace.values == values[row]]
        assert abs(kept - times[row]) <= (times[-1] - times[row]) / 48
