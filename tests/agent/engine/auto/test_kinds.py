"""The default set judges each series as the kind of thing that it is."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgewatch.agent.block import Block
from edgewatch.agent.engine.auto.groups import sibling_groups
from edgewatch.transports.storage.packing import pack, unpack
from edgewatch.workbench import simulators
from tests.agent.engine.auto.signals import DAY, MONDAY, block, engine, firing, plant, rows_of

ROWS = 4 * DAY


@pytest.fixture
def noise():
    return np.random.default_rng(0).normal


def test_each_series_gets_its_kind_and_its_own_fault_is_found():
    running = engine()
    alerts = [alert for _, alert in running.feed(plant(ROWS)) if alert.state == "firing"]
    assert {each.series: each.kind for each in running.describe()} == {
        "fridge.power": "duty",
        "meter.total": "counter",
        "meter.uptime": "clock",
        "pump.pulse": "wave",
        "hall.pir": "events",
        **{f"motes.{k}.temperature": "level" for k in range(3)},
    }
    assert {(alert.series, alert.feature) for alert in alerts} >= {
        ("fridge.power", "stopped"),
        ("meter.total", "rise"),
        ("meter.uptime", "restart"),
        ("pump.pulse", "shape"),
        ("motes.1.temperature", "apart"),
    }
    assert not {alert.series for alert in alerts} & {"hall.pir", "motes.0.temperature", "motes.2.temperature"}


@settings(max_examples=10)
@given(st.lists(st.integers(1, ROWS - 1), max_size=8, unique=True))
def test_a_change_of_kind_takes_effect_at_the_same_row_however_rows_are_cut(cuts):
    whole, running = plant(ROWS), engine()
    parts = [rows_of(whole, *ends) for ends in itertools.pairwise(sorted({0, *cuts, 16, 128, 129, ROWS}))]
    assert [a for part in parts for _, a in running.feed(part)] == [a for _, a in engine().feed(whole)]


@settings(max_examples=10)
@given(st.integers(16, ROWS - 1))
def test_saved_profiles_and_detectors_continue_to_the_same_scores(row):
    whole, unbroken, restored = plant(ROWS), engine(), engine()
    unbroken.feed(rows_of(whole, 0, row))
    restored.restore(unpack(pack(unbroken.save())))
    for each in unbroken, restored:
        each.feed(rows_of(whole, row))
    np.testing.assert_equal(dict(restored.scores()), dict(unbroken.scores()))


def test_totals_that_reset_and_counters_that_wrap_are_no_faults(noise):
    used = noise(75, 3, (21, 288)) / 12_000
    today = used.cumsum(axis=1)
    columns = [
        90 + used.cumsum(),
        today.ravel(),
        np.roll(today[:, -1], 1).repeat(288),
        np.arange(used.size) % 256,
    ]
    assert firing(np.column_stack(columns).round(3), 300) == {}


def test_an_alert_about_a_total_gives_its_reading_and_its_rise_an_hour(noise):
    total = np.cumsum(noise(1, 0.05, ROWS) * np.where(np.arange(ROWS) >= 5000, 3, 1))
    row, alert = next(iter(firing(total, 60).items()))
    assert (row, alert.feature, alert.value) == (5000, "rise", pytest.approx(total[5000]))
    assert (alert.measured, alert.usual) == (pytest.approx(180, rel=0.15), pytest.approx(60, rel=0.1))


@pytest.mark.parametrize("code", [85, -127, 65_535, -9999])
def test_a_lone_error_code_changes_nothing_but_a_lasting_one_alerts(noise, code):
    clean = noise(12, 0.05, ROWS)
    clean[5000:] += 2
    glitchy, failed = clean.copy(), clean.copy()
    glitchy[[2000, 4700]], clean[[2000, 4700]], failed[4000:] = code, np.nan, code
    assert firing(glitchy, 60) == firing(clean, 60)
    assert min(firing(glitchy, 60)) == 5000
    assert min(firing(failed, 60)) == 4001


@pytest.mark.parametrize(
    ("source", "alerts"), [({"type": "host", "name": "x"}, False), ({"type": "host"}, True)]
)
def test_only_the_host_source_declares_least_changes(noise, source, alerts):
    values = noise(20, 0.05, ROWS) + 2 * (np.arange(ROWS) >= 5000)
    assert bool(firing(values, 60, ["x.temp.7.celsius"], sources=[source])) == alerts


@pytest.mark.parametrize("shift", [-12, 12])
@pytest.mark.parametrize("length", [24, 48, 120])
def test_a_daily_schedule_may_move_by_an_hour(noise, shift, length):
    rows = np.arange(42 * 288)
    heating = (rows - shift * (rows >= 21 * 288) - 72) % 288 < length
    flow = np.convolve(30 * heating, 0.4 * 0.6 ** np.arange(30))[: len(rows)] + noise(30, 0.4, len(rows))
    assert [row for row in firing(flow, 300) if row > 14 * 288] == []


def test_an_angle_may_pass_north_but_not_swing_round(noise):
    source = {
        "type": "stdin",
        "name": "vane",
        "fields": ["direction"],
        "field": {"direction": {"kind": "angle"}},
    }
    direction = np.linspace(200, 520, ROWS) + noise(0, 2, ROWS) + 170 * (np.arange(ROWS) >= 5000)
    assert list(firing(direction % 360, 60, ["vane.direction"], sources=[source])) == [5000]


def test_costly_detectors_stay_within_the_nodes_budget(noise):
    running, wave = engine(), np.sin(np.arange(600) * 0.3)[:, None]
    for source in "ab":
        running.feed(block(wave + noise(0, 0.01, (600, 10)), 1, [f"{source}.{k}" for k in range(10)]), source)
    described = running.describe()
    assert {each.kind for each in described} == {"wave"}
    assert sum("shapes" in each.watched_by for each in described) == 16
    assert sum("forecast" in each.watched_by for each in described) == 4


def test_names_suggest_siblings():
    motes = [f"motes.{k}.{field}" for k in range(3) for field in ("light", "volts", "humidity")]
    groups = sibling_groups([*motes, "t1", "t2", "t3", "hall", "attic", "cellar", "lone.x"], lambda name: "")
    assert sorted(groups.values()) == sorted(
        [motes[0::3], motes[1::3], motes[2::3], ["t1", "t2", "t3"], ["hall", "attic", "cellar"]]
    )


def test_a_sibling_keeps_its_own_scores_when_its_group_is_in_another_order_than_the_columns(noise):
    values = 20 + 5 * np.sin(np.arange(ROWS) / 230)[:, None] + noise(0, 0.1, (ROWS, 4))
    values[-DAY // 2 :, 1] += 15
    running = engine()
    running.feed(block(values, 60, ["t1", "attic", "t2", "cellar"]))
    last = {label: scores[-1] for label, scores in running.scores() if label.startswith("siblings:")}
    assert [label for label, score in last.items() if score >= 1] == ["siblings:attic"]


def test_the_demos_three_faults_are_found_within_a_minute_and_nothing_else():
    running, found = engine(), {}
    valve, pir, motes = map(np.random.default_rng, np.random.SeedSequence(1).spawn(3))
    lines = simulators.valve(valve), simulators.pir(pir), simulators.motes(motes)
    rates = simulators.VALVE_HZ, simulators.PIR_HZ, simulators.MOTES_HZ
    fields = [f"motes.{k}.{field}" for k in range(1, 7) for field in ("temperature", "humidity")]
    for second, (source, hz, stream) in itertools.product(range(60), zip("vpm", rates, lines, strict=True)):
        values = np.array([line.split(",") for line in itertools.islice(stream, hz)], float)
        if source == "m":
            values = np.where(values[:, :1] == np.arange(12) // 2 + 1, np.tile(values[:, 1:], 6), np.nan)
        names = {"v": ["valve.current"], "p": ["pir.motion"], "m": fields}[source]
        for _, alert in running.feed(
            Block(tuple(names), MONDAY + second + np.arange(hz) / hz, values), source
        ):
            found.setdefault(alert.series, second)
    assert found.keys() == {"valve.current", "motes.4.temperature", "pir.motion"}
    assert (found["valve.current"], found["motes.4.temperature"]) == (15, 30)
    assert found["pir.motion"] >= 45
