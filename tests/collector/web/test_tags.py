import contextlib

import pytest

from benchmarks.harness.samples import an_alert
from edgewatch.collector.nodes.fleet import Fleet
from edgewatch.collector.nodes.view import FleetView
from edgewatch.collector.storage.store import Store
from edgewatch.collector.web.operations import Operations
from edgewatch.transports.messages.status import Status
from edgewatch.transports.messages.topics import Origin, parse_origin

ODD = "<b>'1.4'=%\""
FIRMWARE = {"a/one": ODD, "a/two": "1.3", "b/one": "1.3", "b/two": ODD}


@pytest.fixture
def store(database):
    with contextlib.closing(Store(database)) as store:
        fleet = Fleet(store, print)
        for name, firmware in FIRMWARE.items():
            fleet.enrol(parse_origin(name)).update(Status("online", tags={"firmware": firmware}), 0)
            store.add_alert(parse_origin(name), an_alert(), 0)
        fleet.save()
        yield store


def test_alerts_are_listed_by_a_stored_tag_and_by_a_set_of_nodes(store):
    operations = Operations(store, FleetView(store))

    def found(**query):
        return sorted(f"{alert['site']}/{alert['node']}" for alert in operations.alerts(query)["alerts"])

    assert found(tag=f"firmware={ODD}") == ["a/one", "b/two"]
    assert found(tag="firmware=2") == []
    assert found(nodes="a/two, b/one") == ["a/two", "b/one"]
    assert found(nodes="a/one,a/two", tag="firmware=1.3") == ["a/two"]
    assert found(nodes=",".join(f"a/n{k}" for k in range(20_000)) + ",b/two", site="b") == ["b/two"]
    for query, advice in ({"tag": "firmware"}, "NAME=VALUE"), ({"nodes": "a/b')--"}, "letters, digits"):
        with pytest.raises(ValueError, match=advice):
            found(**query)


def test_a_will_keeps_the_tags_and_only_a_changed_value_is_dated(store):
    fleet, origin = Fleet(store, print), Origin("a", "two")
    node = fleet.enrol(origin)
    node.update(Status("offline"), 0)
    assert node.joined > 0
    assert node.status.tags == {"firmware": "1.3"}
    node.heard = 500.0
    node.update(Status("online", tags={"firmware": "1.4", "model": "pi"}), 0)
    fleet.review(0, 0)
    (described,) = FleetView(store).describe(origin)
    assert (described["tags"], described["retagged"]) == (
        {"firmware": "1.4", "model": "pi"},
        {"firmware": 500},
    )
