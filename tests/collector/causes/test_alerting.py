import contextlib
import time
from dataclasses import replace

from benchmarks.causes import store_fleet
from benchmarks.harness.fleet_history import SimulatedFleet
from edgewatch.collector.causes.alerting import Alerter
from edgewatch.collector.causes.analyst import Analyst
from edgewatch.collector.causes.groups import Group
from edgewatch.collector.causes.rises import Rise
from edgewatch.collector.nodes.view import FleetView
from edgewatch.collector.settings import CauseSettings, CollectorSettings
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.sentences import reason
from edgewatch.transports.messages.topics import Origin

NINE_TEN = 33_000
RISE = Rise(
    group=Group("firmware", "1.4"),
    size=50,
    probability=0.95,
    alike=frozenset({"firmware=1.4", "model=A"}),
    since=NINE_TEN,
    alerts=31,
    expected=6.2,
    nodes=(Origin("a", "n1"), Origin("b", "n2"), Origin("b", "n3")),
    is_over=False,
)


def test_a_rise_is_one_episode_through_restarts_doubts_and_a_better_name(database):
    told = []

    def update(now, **changes):
        with contextlib.closing(Store(database)) as store:
            Alerter(store, lambda *each: told.append(each)).update([replace(RISE, **changes)], now)
        return [alert.state for _, alert in told]

    assert update(40_000, probability=0.8) == []
    assert update(41_000) == update(42_000, probability=0.2) == ["firing"]
    assert update(43_000, group=Group("model", "A")) == ["firing"]
    assert update(44_000, is_over=True) == update(45_000) == ["firing", "resolved"]
    assert update(60_000, since=50_000) == ["firing", "resolved", "firing"]
    assert [(origin, reason(alert)) for origin, alert in told[:2]] == [
        (
            ("b", "*"),
            "Nodes with firmware 1.4, since 09:10 UTC on 01 Jan: 31 separate alerts, where about 6 would be "
            "usual. One cause is probably at work, as on a/n1, b/n2, b/n3.",
        ),
        (("b", "*"), "Nodes with firmware 1.4 no longer alert more than is usual for them."),
    ]


def test_a_rise_that_fades_into_the_baseline_is_not_told_again(tmp_path):
    told, day = [], 86_400
    with contextlib.closing(Store(tmp_path / "c.db")) as store:
        alerter = Alerter(store, lambda _, alert: told.append(alert.ended))
        alerter.update([RISE], day)
        alerter.update([], 11 * day)
        alerter.update([replace(RISE, since=12 * day)], 13 * day)
    assert told == [None, "new-normal"]


def test_collectors_that_share_out_the_sites_raise_it_once(database):
    told = []
    for site, nodes in ("a", RISE.nodes), ("b", RISE.nodes), ("a", RISE.nodes[:1]):
        with contextlib.closing(Store(database, [site])) as store:
            Alerter(store, lambda origin, _: told.append(origin)).update([replace(RISE, nodes=nodes)], 40_000)
    assert told == [("b", "*")]


def test_a_standby_finds_the_cause_in_all_sites_and_alerts_only_once_it_leads(database):
    fleet, told = SimulatedFleet(2, nodes=150, days=8, end=time.time()), []
    fleet.plant_rise("model", "A", fleet.end - 50_000, factor=15)
    store_fleet(fleet, database)
    with contextlib.closing(Store(database, ["elsewhere"])) as store:
        analyst = Analyst(store, FleetView(store), CollectorSettings())
        analyst.step()
        assert analyst.result.findings[0].alerts.tags == {"model": "A"}
        assert store.alerts({"node": "*"}, 1) == []
        first = analyst.result
        analyst.step()
        assert analyst.result is first
        off = Analyst(store, FleetView(store), CollectorSettings(causes=CauseSettings(enabled=False)))
        for each in analyst, off:
            with each.alerting(Alerter(store.of_all_sites(), lambda _, alert: told.append(alert.ended))):
                each.step()
    assert told == [None, "removed"]
