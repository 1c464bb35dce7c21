"""Holds the papers' experiments at the figures that the papers or the docs give."""

import pytest

from benchmarks import papers


@pytest.fixture(scope="module")
def traces(data):
    return papers.valve_traces(data)


@pytest.mark.parametrize(
    ("kind", "count", "tests"),
    [(kind, 1, 32) for kind in papers.KINDS]
    + [("box", 2, 96), ("path", 2, 48), ("dtw", 2, 48), ("gecko", 2, 48)],
)
def test_every_faulty_valve_trace_outscores_every_normal_one(traces, kind, count, tests):
    rows = papers.table_1(traces, kind, count)
    assert {r: row[:2] for r, row in rows.items()} == dict.fromkeys(papers.TABLE_1[kind], (tests, tests))


@pytest.mark.parametrize(
    ("row", "misses"),
    [
        ("Euclidean, raw, rising edge", [[15, 17], [14, 15], [11, 14, 15, 17], [15, 17]]),
        ("DTW, raw", [[15], [15], [*range(10, 16), 17], [*range(10, 16), 17]]),
    ],
)
def test_whole_traces_miss_the_faults_of_the_papers_table_2(traces, row, misses):
    assert papers.whole_trace_misses(traces, row) == misses


@pytest.mark.parametrize(("kind", "faults"), [("box", 576), ("path", 96), ("dtw", 96), ("gecko", 96)])
def test_in_a_stream_every_fault_alerts_and_no_normal_cycle_does(traces, kind, faults):
    assert papers.stream_alerts(traces, kind) == (faults, faults, 0)


@pytest.mark.parametrize("settings", [{}, {"threshold": 1.0}])
def test_every_weekend_day_outscores_every_weekday(data, settings):
    weekend, weekdays = papers.bus_days(data, **settings)
    assert (len(weekend), len(weekdays)) == (6, 15)
    assert weekend.min() > weekdays.max()


def test_histograms_tell_motion_on_an_analogue_pir(data):
    assert papers.pir_roc_area(data) > 0.83
    assert papers.pir_roc_area(data, threshold=1.0) > 0.9


def test_entropy_names_the_injected_nodes_and_no_others():
    measures, longest_delay, wrongly_named, healthy_alerts = papers.jiang()
    assert min(measures) >= 0.95
    assert longest_delay <= 15
    assert (wrongly_named, healthy_alerts) == (0, 0)


def test_zscore_reaches_bhatnagars_rates():
    found, false_positives = papers.bhatnagar()
    assert found >= 0.9
    assert false_positives <= 0.0051
