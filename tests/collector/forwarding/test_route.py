import pytest

from benchmarks.harness import chat as services
from benchmarks.harness.samples import an_alert
from benchmarks.harness.waiting import wait_for
from edgewatch.collector.forward_settings import Forward
from edgewatch.collector.forwarding.backlog import Backlog
from edgewatch.collector.forwarding.forwarder import forwarding, receivers
from edgewatch.collector.forwarding.route import Route
from edgewatch.transports.messages.topics import Origin

NODE = Origin("plant", "pump-7")


def end(sequence, episode):
    return an_alert(sequence, episode=episode, state="resolved", severity="info")


def sent(store, alerts, folding=lambda *_: "send", **filters):
    """Store the alerts, and return the sequence numbers of those that a route sends."""
    backlog = Backlog(
        store, "hook", Route(Forward(type="webhook", url="http://127.0.0.1", **filters), folding)
    )
    for origin, alert in alerts:
        store.add_alert(origin, alert, 0)
    return [delivery.alert.sequence for delivery in backlog.peek(100)]


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ({}, [1, 2, 3, 4]),
        ({"sites": ("farm",)}, [2]),
        ({"nodes": ("pump-*",)}, [1, 2, 4]),
        ({"series": ("*.temp",)}, [3, 4]),
        ({"series": ("*.temp",), "nodes": ("pump-7",)}, [4]),
        ({"severity": "critical"}, [3]),
    ],
)
def test_an_alert_must_pass_every_filter(store, filters, expected):
    alerts = [
        (NODE, an_alert(1)),
        (Origin("farm", "pump-1"), an_alert(2)),
        (Origin("plant", "oven"), an_alert(3, series="a.temp", severity="critical")),
        (NODE, an_alert(4, related=("b.temp",))),
    ]
    assert sent(store, alerts, **filters) == expected


def test_an_end_is_sent_only_if_its_episode_was(store):
    starts = an_alert(1), an_alert(2), an_alert(3, severity="critical")
    later = an_alert(4, episode=2, severity="critical"), an_alert(5), end(6, 1), end(7, 2), end(8, 3)
    assert sent(store, [(NODE, alert) for alert in starts + later], severity="critical") == [3, 4, 7, 8]


@pytest.mark.parametrize(
    ("filters", "expected"),
    [({"severity": "critical"}, [2]), ({"nodes": ("*",)}, [1]), ({"series": ("a.b",)}, [1])],
)
def test_a_route_that_picks_nodes_or_series_gets_the_members_of_an_incident(store, filters, expected):
    incident = an_alert(2, detector="incident", feature="site", series="plant", severity="critical")
    alerts = [(NODE, an_alert(1)), (Origin("plant", "*"), incident)]
    assert (
        sent(store, alerts, lambda origin, _: "folded" if origin == NODE else "send", **filters) == expected
    )


def test_two_routes_to_one_url_keep_their_own_places_across_a_restart(store, chat):
    targets = receivers([Forward(type="webhook", url=chat.url, sites=(site,)) for site in "ab"], "http://x")
    chat.rules = lambda body: (503, "") if body["site"] == "a" else (200, "")
    with forwarding(store, targets):
        store.add_alert(Origin("a", "n"), an_alert(1), 0)
        wait_for(lambda: chat.refused)
        store.add_alert(Origin("b", "n"), an_alert(2), 0)
        wait_for(lambda: chat.taken)
    chat.rules = services.slack
    with forwarding(store, targets):
        wait_for(lambda: len(chat.taken) == 2)
    assert [request.body["site"] for request in chat.taken] == ["b", "a"]
