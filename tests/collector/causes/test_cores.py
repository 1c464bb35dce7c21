import contextlib
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.cores import NUISANCES, plant, score, score_rule
from benchmarks.harness.fleet_history import END, KINDS, SILENCE, SimulatedFleet
from edgewatch.collector.causes import cores, dense, history, onsets, rules
from edgewatch.collector.causes.finding import Selection, TooLittleHistoryError
from edgewatch.collector.causes.history import DAY_S, HOUR_S
from edgewatch.collector.storage.store import Store

PAIRS = list(itertools.combinations(range(9), 2))
graphs = st.lists(st.sampled_from(PAIRS), min_size=1, unique=True).map(np.array)


def adjacency(links):
    matrix = np.zeros((9, 9))
    matrix[tuple(links.T)] = 1
    return matrix + matrix.T


def quiet_fleet(nodes=12):
    return SimulatedFleet(0, nodes=nodes, per_day=0)


def found_sets(fleet):
    return sorted(sorted(finding.nodes) for finding in cores.find(fleet.history()))


@given(graphs)
def test_the_power_iteration_reaches_the_largest_eigenvalue_that_lapack_finds(links):
    matrix = adjacency(links)
    q = dense.principal_eigenvector(links, 9)
    assert q @ matrix @ q / (q @ q) == pytest.approx(np.linalg.eigvalsh(matrix)[-1], rel=0.01)


@given(graphs)
def test_the_core_is_the_top_of_the_ranking_that_maximises_equation_1(links):
    matrix = adjacency(links)
    q = dense.principal_eigenvector(links, 9)
    ranked = sorted(np.unique(links), key=lambda node: -q[node])
    tops = [ranked[:k] for k in range(1, len(ranked) + 1)]
    best = max(tops, key=lambda top: Fraction(int(matrix[np.ix_(top, top)].sum()), 2 * len(top)))
    assert dense.densest(links).tolist() == best


def test_a_clique_is_denser_than_a_star_whose_hub_has_more_links():
    links = [*itertools.combinations(range(5), 2), *((5, leaf) for leaf in range(6, 15))]
    assert sorted(dense.densest(np.array(links))) == [0, 1, 2, 3, 4]


@given(st.lists(st.floats(0.001, 1), min_size=1, max_size=6))
def test_by_chance_alone_the_likelihood_ratio_has_a_mean_of_one(chances):
    mean = 0
    for joined in map(np.array, itertools.product([False, True], repeat=len(chances))):
        found = onsets.evidence(np.zeros(joined.sum(), dtype=int), np.array(chances)[joined], len(chances), 1)
        mean += np.where(joined, chances, 1 - np.array(chances)).prod() * math.exp(found[0])
    assert mean == pytest.approx(1)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 4000)), max_size=30), st.integers(0, 4000))
def test_the_onsets_around_a_time_are_those_that_a_plain_search_finds(alerts, time):
    fleet = quiet_fleet()
    for node, start in alerts:
        fleet.add(fleet.nodes[node], fleet.since + start, 1, KINDS[0])
    expected = {
        (node, start)
        for node, start in alerts
        if abs(start - time) <= 300 and not any(n == node and 0 < start - s <= 600 for n, s in alerts)
    }
    found = onsets.Onsets(fleet.history())
    rows, _ = found.around(np.array([float(time)]))
    assert sorted(zip(found.node[rows], found.time[rows], strict=True)) == sorted(expected)


def test_three_cores_and_a_rule_are_recovered_from_a_stored_fleet_of_1000_nodes(tmp_path):
    fleet = SimulatedFleet(0)
    planted = plant(fleet)
    fleet.plant_rule()
    with contextlib.closing(Store(tmp_path / "c.db")) as store:
        fleet.write(store)
        past = history.read(store, fleet.tags, END)
    recovered, _, others = score(planted, cores.find(past))
    assert (recovered, others) == (3, 0)
    assert score_rule(rules.find(past)) == (True, 0)


@pytest.mark.parametrize("nuisance", NUISANCES)
@pytest.mark.parametrize("nodes", [4, 6, 20, 200])
def test_a_fleet_with_no_common_cause_has_no_core_and_no_rule(nodes, nuisance):
    fleet = SimulatedFleet(nodes, nodes=nodes, per_day=2)
    NUISANCES[nuisance](fleet)
    past = fleet.history()
    assert cores.find(past) + rules.find(past) == []


@pytest.mark.parametrize("nuisance", NUISANCES)
def test_a_core_is_found_beside_what_only_looks_like_one(nuisance):
    fleet = SimulatedFleet(1, nodes=200)
    planted = plant(fleet, [8])
    NUISANCES[nuisance](fleet)
    recovered, _, others = score(planted, cores.find(fleet.history()))
    assert (recovered, others) == (1, 0)


@pytest.mark.parametrize(("nodes", "size"), [(5, 2), (5, 3), (10, 4), (20, 8)])
def test_a_core_is_found_in_a_small_fleet(nodes, size):
    fleet = SimulatedFleet(2, nodes=nodes)
    (members,) = plant(fleet, [size], attendance=1)
    assert found_sets(fleet) == [sorted(members)]


@pytest.mark.parametrize(("events", "expected"), [(1, 0), (2, 0), (3, 1)])
def test_it_takes_three_occasions_to_keep_failing(events, expected):
    fleet = quiet_fleet(50)
    fleet.plant_core(fleet.nodes[:6], events, attendance=1)
    assert found_sets(fleet) == [fleet.nodes[:6]] * expected


@pytest.mark.parametrize("second", [slice(7, 17), slice(0, 3)], ids=["overlapping", "nested"])
def test_cores_with_nodes_in_common_are_told_apart(second):
    fleet = SimulatedFleet(3, nodes=200, per_day=0.3)
    for members in (both := [fleet.nodes[:10], fleet.nodes[second]]):
        fleet.plant_core(members, events=8, attendance=1)
    assert found_sets(fleet) == sorted(both)


def test_a_core_names_its_nodes_counts_and_shared_tag_though_each_event_straddles_an_hour():
    fleet = quiet_fleet(40)
    members = fleet.nodes[:5]
    hours = [(END // HOUR_S - back) * HOUR_S for back in (200, 131, 77, 10)]
    for index, origin in enumerate(members):
        fleet.tags[origin]["switch"] = "north"
        for hour in hours:
            fleet.add(origin, hour + 20 * (index - 2), 60, SILENCE)
    (finding,) = cores.find(fleet.history())
    assert finding.sentence == (
        "5 nodes keep failing together: site00/node0000, site00/node0001, site00/node0002 and 2 more. "
        "Most of them alerted within minutes of each other on 4 occasions in 14 days. All have switch north."
    )
    assert finding.counts == {"nodes": 5, "occasions": 4, "alerts": 20}
    assert finding.alerts == Selection(since=hours[0] - 600, until=hours[-1] + 600, nodes=tuple(members))


@pytest.mark.parametrize("every_h", [12, 24, 36, 48])
def test_a_few_nodes_that_alone_keep_a_timetable_are_a_core_and_its_sentence_says_so(every_h):
    fleet = SimulatedFleet(4, nodes=300)
    for start in np.arange(fleet.since + HOUR_S, END, every_h * HOUR_S):
        fleet.plant_event(fleet.nodes[:8], start)
    (finding,) = cores.find(fleet.history())
    assert sorted(finding.nodes) == fleet.nodes[:8]
    assert every_h == 36 or "on a schedule" in finding.sentence


def test_a_nightly_job_on_a_third_of_the_fleet_is_no_core():
    fleet = SimulatedFleet(4, nodes=300)
    for start in np.arange(fleet.since + HOUR_S, END, DAY_S):
        fleet.plant_event(fleet.nodes[:100], start, attendance=0.9)
    assert found_sets(fleet) == []


def test_a_fleet_that_never_alerts_has_no_core():
    assert found_sets(quiet_fleet()) == []


@pytest.mark.parametrize(("nodes", "days"), [(2, 14), (50, 0.9)])
def test_too_few_nodes_or_hours_are_said_to_be_too_little_history(nodes, days):
    with pytest.raises(TooLittleHistoryError, match="3 nodes and a day"):
        cores.find(SimulatedFleet(0, nodes=nodes, days=days).history())


@given(st.lists(st.tuples(st.sets(st.integers(0, 7)), st.integers(0, int(14 * DAY_S))), max_size=25))
def test_any_core_is_part_of_the_fleet_and_has_three_occasions(events):
    fleet = quiet_fleet(8)
    for nodes, start in events:
        fleet.plant_event([fleet.nodes[node] for node in nodes], fleet.since + start, spread_s=0)
    for finding in cores.find(fleet.history()):
        assert 2 <= len(set(finding.nodes)) == finding.counts["nodes"] < 8
        assert 3 <= finding.counts["occasions"] <= len(events)
