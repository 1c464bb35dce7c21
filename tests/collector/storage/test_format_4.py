"""A database of format 4 must open whole on both back ends, and format 3's vitals must carry over into it.

Never regenerate the fixtures. In that of format 4, a tank's level was 10, 20, 60, 70 and 90 at 0, 30, 300,
3,600 and 3,720 seconds, each give or take 1. The first three are left only in the roll-ups, and the last is
not in them yet. A live 95 followed.
"""

import math

import numpy as np

from edgewatch.collector.storage import holes, retention, rollups, vitals
from edgewatch.transports.messages.recall import Recall
from edgewatch.transports.messages.topics import Origin

NODE = Origin("plant", "n0")
START = 1_700_006_400


def test_format_4_has_its_history_and_carries_on_from_it(opened):
    with opened(4) as store:
        assert store.series(NODE) == [("tank.level", "cm", "level", START + 3722, 95)]
        for _ in range(2):
            hours = store.history(NODE, "tank.level", 0, math.inf, 100)
            assert [point[1:] for point in hours] == [(9, 30, 61), (69, 80, 91)]
            retention.roll_up_next(store, math.inf)
        with store.transaction() as database:
            finest = rollups.read(database, NODE, "tank.level", 300, START, START + 4000)
            assert finest[2].tolist() == [15, 60, 80]
            assert holes.first(database, NODE) == Recall(START + 3600, START + 3690)
            assert database.execute("SELECT site, node FROM retired").fetchall() == [("plant", "gone")]
        assert [origin for _, origin, _ in store.after(0, 9)] == [NODE]


def test_every_message_of_format_3_is_kept_and_rolled_up(opened):
    with opened(3) as store:
        with store.transaction() as database:
            query = f"SELECT names, time, summaries FROM vitals WHERE {vitals.OF_NODE} ORDER BY time"
            stored = vitals.unpack(database.execute(query, NODE))
        while retention.roll_up_next(store, math.inf):
            pass
        assert [state.name for state in store.series(NODE)] == sorted(stored) != []
        for name, (times, low, mean, high, _) in stored.items():
            assert store.history(NODE, name, 0, math.inf, 10_000) == list(
                zip(times, low, mean, high, strict=True)
            )
            with store.transaction() as database:
                (day,) = rollups.read(database, NODE, name, 86_400, 0, 2e9).T
            np.testing.assert_allclose(day[1:], [low.min(), mean.mean(), high.max(), len(times)], rtol=1e-6)
