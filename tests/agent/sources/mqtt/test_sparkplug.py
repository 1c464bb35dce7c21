"""Sparkplug B. The numbers of the fields and of the data types are those of the specification's schema."""

import gzip
import struct
import zlib
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import CallbackAPIVersion, Client

from benchmarks.harness.waiting import wait_for
from edgewatch.agent.sources.mqtt.sparkplug.nodes import Nodes, parse_topic
from edgewatch.agent.sources.mqtt.sparkplug.protobuf import encode

NAME, ALIAS, TYPE, HISTORICAL, NULL, PROPERTIES, INT, LONG, BOOLEAN, STRING, BYTES = (
    1,
    2,
    4,
    5,
    7,
    9,
    10,
    11,
    14,
    15,
    16,
)
TEMPLATE = 18


def single(value):
    return b"\x65" + struct.pack("<f", value)


def metric(name=None, alias=None, datatype=None, *fields, raw=b""):
    head = (NAME, name and name.encode()), (ALIAS, alias), (TYPE, datatype)
    return encode(*(each for each in head if each[1] is not None), *fields) + raw


def payload(*metrics):
    return encode((1, 1741910400000), *((2, each) for each in metrics))


def bd_seq(number):
    return metric("bdSeq", None, 4, (LONG, number))


def hear(nodes, topic, *metrics):
    heard = nodes.read(parse_topic(f"spBv1.0/g/{topic}"), payload(*metrics))
    return [
        (".".join([*r.sender[1:], key]), value) for r in heard.records for key, value in r.samples.items()
    ]


@pytest.mark.parametrize(
    ("datatype", "value", "expected"),
    [
        (1, encode((INT, 0xE9)), -23),
        (1, encode((INT, 2**32 - 23)), -23),
        (2, encode((INT, 2**32 - 30_000)), -30_000),
        (3, encode((INT, 2**31)), -(2**31)),
        (4, encode((LONG, 2**64 - 5)), -5),
        (5, encode((INT, 255)), 255),
        (6, encode((INT, 65_535)), 65_535),
        (7, encode((INT, 2**32 - 1)), 2**32 - 1),
        (7, encode((LONG, 2**32 - 1)), 2**32 - 1),
        (8, encode((LONG, 2**63)), 2**63),
        (9, single(21.1), 21.1),
        (10, b"\x69" + struct.pack("<d", -0.1), -0.1),
        (11, encode((BOOLEAN, 0)), 0),
    ],
)
def test_data_by_alias_takes_its_name_and_its_sign_from_the_birth(datatype, value, expected):
    nodes = Nodes()
    hear(nodes, "DBIRTH/n/d", metric("Tank 1/level", 0, datatype, (NULL, 1)))
    assert hear(nodes, "DDATA/n/d", metric(alias=0, raw=value)) == [("n.d.Tank 1.level", expected)]


@pytest.mark.parametrize(
    "unread",
    [
        metric("x", 1, 9, (NULL, 1), raw=single(0)),
        metric("x", 1, 9, (HISTORICAL, 1), raw=single(1)),
        metric(
            "x", 1, 9, (PROPERTIES, encode((1, b"Quality"), (2, encode((1, 3), (3, 500))))), raw=single(1)
        ),
        metric("x", 1, 9, raw=single(float("nan"))),
        metric("x", 1, 12, (STRING, b"12")),
        metric("x", 1, 13, (LONG, 1741910400000)),
        metric("Node Control/Rebirth", 1, 11, (BOOLEAN, 0)),
        metric("x", 1, 19, (TEMPLATE, encode((2, metric("m", None, 9, raw=single(0))), (5, 1)))),
        bd_seq(3),
    ],
)
def test_what_is_no_present_measurement_is_left_out(unread):
    assert hear(Nodes(), "NDATA/n", unread, metric("t", raw=single(21.5))) == [("n.t", 21.5)]


def test_arrays_and_the_members_of_templates_are_series():
    nodes = Nodes()
    motor = metric("motor", 5, 19, (TEMPLATE, encode((2, metric("amps", None, 2, (INT, 1))), (4, b"Motor"))))
    arrays = metric("a", 1, 23, (BYTES, b"\xd0\x8a\x30\x75")), metric("b", 2, 32, (BYTES, b"\2\0\0\0\x40"))
    assert hear(nodes, "NBIRTH/n", motor, *arrays)[1:] == [
        *[("n.motor.amps", 1), ("n.a.0", -30_000), ("n.a.1", 30_000), ("n.b.0", 0), ("n.b.1", 1)]
    ]
    change = metric(None, 5, None, (TEMPLATE, encode((2, metric("amps", None, None, (INT, 65_535))))))
    assert hear(nodes, "NDATA/n", change) == [("n.motor.amps", -1)]


def test_before_a_birth_only_what_is_sure_is_read():
    metrics = metric(alias=1, raw=single(1)), metric("i", None, None, (INT, 200)), metric("t", raw=single(2))
    heard = Nodes().read(parse_topic("spBv1.0/g/NDATA/n"), payload(*metrics))
    assert ([record.samples for record in heard.records], heard.unborn) == ([{"t": 2}], 2)


def test_a_new_birth_ends_the_old_aliases_of_the_node_and_its_devices():
    nodes = Nodes()
    hear(nodes, "NBIRTH/n", metric("old", 1, 9))
    hear(nodes, "DBIRTH/n/d", metric("x", 2, 9))
    hear(nodes, "NBIRTH/n", metric("new", 1, 9))
    assert hear(nodes, "NDATA/n", *(metric(alias=1, raw=single(v)) for v in (1, 2))) == [
        ("n.new", 1),
        ("n.new", 2),
    ]
    assert hear(nodes, "DDATA/n/d", metric(alias=2, raw=single(1))) == []


def test_a_death_counts_only_with_the_last_births_number_and_takes_the_devices_along():
    nodes = Nodes()
    assert hear(nodes, "NBIRTH/n", bd_seq(4)) == [("n._online", 1)]
    hear(nodes, "DBIRTH/n/d")
    assert hear(nodes, "NDEATH/n", bd_seq(3)) == []
    assert hear(nodes, "DDEATH/n/d") == [("n.d._online", 0)]
    assert hear(nodes, "NDEATH/n", bd_seq(4)) == [("n._online", 0), ("n.d._online", 0)]


@pytest.mark.parametrize("compress", [gzip.compress, zlib.compress])
def test_a_compressed_payload_is_read_up_to_the_limit(compress):
    def read(body):
        return Nodes().read(
            parse_topic("spBv1.0/g/NDATA/n"), encode((4, b"SPBV1.0_COMPRESSED"), (5, compress(body)))
        )

    assert read(payload(metric("t", raw=single(2)))).records[0].samples == {"t": 2}
    with pytest.raises(ValueError, match="over 262144 bytes"):
        read(bytes(300_000))


@given(st.lists(st.tuples(st.sampled_from(["NBIRTH", "NDATA", "NDEATH"]), st.binary(max_size=24))))
def test_no_bytes_keep_the_next_birth_from_being_read(messages):
    nodes = Nodes()
    for kind, data in messages:
        with suppress(ValueError):
            hear(nodes, f"{kind}/n", data)
    assert hear(nodes, "NBIRTH/n", metric("t", 1, 9, raw=single(2))) == [("n._online", 1), ("n.t", 2)]


@pytest.mark.parametrize("rebirth", [False, True])
def test_a_missed_birth_is_asked_for_only_if_the_config_allows(broker, publish, subscribe, rebirth):
    broker.start()
    unit = PROPERTIES, encode((1, b"engUnit"), (2, encode((1, 12), (8, b"degC"))))
    commands, node = [], Client(CallbackAPIVersion.VERSION2)
    node.on_message = lambda _client, _data, message: commands.append(message.payload)
    node.on_subscribe = lambda *_: commands.append(b"subscribed")
    node.connect("127.0.0.1", broker.port)
    node.subscribe("spBv1.0/g/NCMD/n")
    node.loop_start()
    wait_for(lambda: commands)
    source, samples = subscribe(topics={"p": "spBv1.0/#"}, rebirth=rebirth)
    data = "spBv1.0/g/NDATA/n", payload(metric(alias=1, raw=single(3)))
    publish(data, data, ("spBv1.0/STATE/scada", '{"online":true}'))
    publish(("spBv1.0/g/NBIRTH/n", payload(metric("t", 1, 9, unit, raw=single(2)))), data)
    wait_for(lambda: len(samples) == 3)
    publish(("spBv1.0/g/NCMD/n", b""))
    wait_for(lambda: b"" in commands)
    node.disconnect()
    node.loop_stop()
    assert samples == [("p.g.n._online", 1), ("p.g.n.t", 2), ("p.g.n.t", 3)]
    assert (source.skipped, source.discoveries.units) == (2, {"p.g.n.t": "°C"})
    assert [b"Node Control/Rebirth" in each for each in commands[1:-1]] == [True] * rebirth


def test_a_retained_birth_gives_the_aliases_but_no_samples(broker, publish, subscribe):
    broker.start()
    publish(("spBv1.0/g/NBIRTH/n", payload(metric("t", 1, 9, raw=single(2)))), retain=True)
    _, samples = subscribe(topics={"p": "spBv1.0/#"})
    publish(("spBv1.0/g/NDATA/n", payload(metric(alias=1, raw=single(3)))))
    wait_for(lambda: samples)
    assert samples == [("p.g.n.t", 3)]
