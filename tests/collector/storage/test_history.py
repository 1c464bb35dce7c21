"""History is rolled up, read, expired, mended, retired and merged alike on both back ends."""

import contextlib
import math
import time
from datetime import timedelta

import numpy as np
import pytest

from benchmarks.harness.samples import an_alert
from edgewatch.collector.ingest.recorder import Recorder
from edgewatch.collector.settings import CollectorSettings
from edgewatch.collector.storage import retention, retirement, rollups, vitals
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.recall import Recall, Recalled
from edgewatch.transports.messages.telemetry import About, Vitals
from edgewatch.transports.messages.topics import Origin

OLD, NEW = Origin("s", "old"), Origin("s", "new")
DAY = 86_400
TODAY = time.time() // DAY * DAY


@pytest.fixture
def store(database):
    with contextlib.closing(Store(database)) as store:
        yield store


def send(store, times, values, origin=OLD, **more):
    messages = [Vitals(t, {"x": (v - 1, v, v + 1)}, **more) for t, v in zip(times, values, strict=True)]
    with store.transaction() as database:
        vitals.add(database, [(origin, message, message.time) for message in messages])


def tidy(store, **settings):
    while retention.roll_up_next(store, math.inf) or retention.sweep(
        store, CollectorSettings(**settings), TODAY
    ):
        pass


def means(store, origin=OLD, points=1000):
    return [point.mean for point in store.history(origin, "x", 0, math.inf, points)]


def count(store, table, origin=OLD):
    with store.transaction() as database:
        return database.execute(f"SELECT count(*) FROM {table} WHERE {vitals.OF_NODE}", origin).fetchone()[0]


def test_every_tier_matches_the_messages_in_whatever_order_they_were_rolled_up(store):
    rng = np.random.default_rng(0)
    times, values = TODAY - 3 * DAY + rng.integers(0, 2 * DAY, 400), rng.normal(size=400)
    for part in slice(0, 150), slice(150, 300):
        send(store, times[part].tolist(), values[part].tolist())
        retention.roll_up_next(store, math.inf)
    send(store, times[300:].tolist(), values[300:].tolist())  # These are read before their roll-up.
    for width_s, points in (300, 600), (3600, 60), (DAY, 2):
        groups = [values[times // width_s == k] for k in np.unique(times // width_s)]
        expected = [(group.min() - 1, group.mean(), group.max() + 1) for group in groups]
        found = store.history(OLD, "x", 0, math.inf, points)
        np.testing.assert_allclose([point[1:] for point in found], expected, atol=1e-6)


def test_a_spike_of_last_year_is_still_there_at_any_zoom_when_its_message_is_gone(store):
    times = np.arange(TODAY - 300 * DAY, TODAY - 3 * DAY, DAY).tolist()
    send(store, times, [500 if k == 9 else 5 for k in range(len(times))])
    tidy(store)
    assert count(store, "vitals") == 0
    for reach in 60, DAY, 400 * DAY:
        found = store.history(OLD, "x", times[9] - reach, times[9] + reach, 50)
        assert max(point.greatest for point in found) == 501
        assert len(found) <= 50
        assert all(abs(point.time - times[9]) <= reach for point in found)


def test_a_short_recent_span_has_each_message(store):
    send(store, times := [TODAY - 30 * k for k in (3, 2, 1)], [7, 8, 9])
    tidy(store)
    assert store.history(OLD, "x", times[1], TODAY, 100) == [(times[1], 7, 8, 9), (times[2], 8, 9, 10)]


def test_roll_ups_expire_too(store):
    send(store, [TODAY - 100 * DAY, TODAY - 20 * DAY], [1, 2])
    tidy(store, history_retention=timedelta(days=30))
    assert (means(store), count(store, "rollups")) == ([2], 2)  # Its five-minute bucket has gone as well.
    tidy(store, history_retention=timedelta(days=10))
    assert store.series(OLD) == []


def test_a_node_with_a_wild_clock_is_charted_from_its_messages_and_takes_no_roll_ups(store):
    with store.transaction() as database:
        vitals.add(database, [(OLD, Vitals(t, {"x": (1, 2, 3)}), TODAY) for t in (5, 9e17)])
    tidy(store)
    assert (means(store), count(store, "rollups")) == ([2, 2], 0)


def test_the_series_heard_longest_ago_make_room(store, monkeypatch):
    monkeypatch.setattr(rollups, "MAX_SERIES", 2)
    with store.transaction() as database:
        vitals.add(database, [(OLD, Vitals(TODAY + k, {n: (1, 2, 3)}), TODAY) for k, n in enumerate("cab")])
    tidy(store)
    assert ([state.name for state in store.series(OLD)], count(store, "rollups")) == (["a", "b"], 6)


def test_a_series_keeps_its_unit_and_shows_its_latest_value(store):
    send(store, [TODAY], [1], about={"x": About("°C", "level")})
    send(store, [TODAY + 30], [2])
    for _ in range(2):
        assert store.series(OLD) == [("x", "°C", "level", TODAY + 30, 2)]
        tidy(store)


def test_live_vitals_are_shown_until_regular_ones_replace_them(store):
    send(store, [TODAY], [1])
    send(store, [TODAY + 2, TODAY + 4], [2, 3], live=True)
    assert (means(store), store.series(OLD)[0].value) == ([1, 2, 3], 3)
    send(store, [TODAY + 30], [4])
    assert means(store) == [1, 4]


def test_a_hole_outlasts_a_restart_and_is_filled_once_part_by_part(store):
    messages = [Vitals(TODAY + k, {"x": (k, k, k)}, previous=TODAY + k - 1) for k in range(7)]

    def hear(*numbers):
        recorder = Recorder(store)
        for k in numbers:
            recorder.add(OLD, messages[k], TODAY + k)
        recorder.flush()
        return recorder

    hear(0, 1)
    assert hear(5).requests() == [(OLD, Recall(TODAY + 1, TODAY + 4))]
    recorder = hear(6)
    for _ in range(2):
        recorder.fill(OLD, Recalled(TODAY + 1, TODAY + 2, (messages[2],)), 0, TODAY + 9)
    assert recorder.requests() == [(OLD, Recall(TODAY + 2, TODAY + 4))]
    recorder.fill(OLD, Recalled(TODAY + 2, TODAY + 4, tuple(messages[3:5])), 0, TODAY + 9)
    assert (recorder.requests(), means(store)) == ([], list(range(7)))


def test_retiring_a_node_leaves_nothing_of_it_and_all_of_the_others(store):
    for origin in OLD, NEW:
        send(store, [TODAY], [1], origin)
        store.add_alert(origin, an_alert(3), TODAY)
    tidy(store)
    assert (store.retire(OLD), store.retire(OLD)) == (True, False)
    assert not any(count(store, table) for table in retirement.TABLES)
    assert (means(store, NEW), [origin for _, origin, _ in store.after(0, 9)]) == ([1], [NEW])


def test_retirement_knows_every_table_with_a_node(tmp_path):
    query = """SELECT tables.name FROM sqlite_master AS tables, pragma_table_info(tables.name) AS columns
        WHERE tables.type = 'table' AND columns.name = 'node'"""
    with contextlib.closing(Store(tmp_path / "c.db")) as store, store.transaction() as database:
        assert {name for (name,) in database.execute(query)} == {
            *retirement.TABLES,
            "retired",
            "settled",
            "told",
        }


def test_a_merge_gives_one_history_and_each_alert_once(store):
    send(store, [TODAY, TODAY + 30], [1, 2])
    send(store, [TODAY + 60], [6], NEW)
    for origin, numbers in (OLD, (1, 2, 4)), (NEW, (2, 7)):
        for number in numbers:
            store.add_alert(origin, an_alert(number), TODAY)
    store.add_alert(NEW, an_alert(5, episode=4, state="resolved"), TODAY)
    store.add_trouble(OLD, an_alert(episode=0, feature="silent"))
    assert store.merge(OLD, NEW)
    send(store, [TODAY + 90], [7], NEW)
    assert means(store, NEW) == [1, 2, 6, 7]
    tidy(store)
    with store.transaction() as database:
        assert rollups.read(database, NEW, "x", DAY, TODAY, TODAY).T.tolist() == [[TODAY, 0, 4, 8, 4]]
    assert sorted(a.sequence for *_, a in store.after(0, 99) if a.epoch != store.epoch) == [1, 2, 4, 5, 7]
    assert sorted((o, a.sequence) for o, a, _ in store.open_alerts()) == [(NEW, 1), (NEW, 2), (NEW, 7)]
    assert store.gaps(NEW)[0].ranges == ((3, 3), (6, 6))
    assert not any(count(store, table) for table in retirement.TABLES)
