"""What the mqtt source makes of the payloads that devices and other agents send, through a real broker."""

import json
import shutil

import pytest

from benchmarks.harness.waiting import wait_for
from edgewatch.agent.sources.mqtt import MqttSource
from edgewatch.agent.sources.mqtt.settings import Settings


def radio(id_, temperature, **more):
    return json.dumps({"model": "Acme-TH", "id": id_, **more, "temperature_C": temperature})


def metric(name, tags, **fields):
    return {"fields": fields, "name": name, "tags": tags, "timestamp": 1741910400}


LOAD = {
    "values": [1, None],
    "dsnames": ["a", "b"],
    "host": "pi",
    "plugin": "x",
    "plugin_instance": "0",
    "type": "y",
}
CASES = {  # keys; the topic and the payloads; the samples
    "a radio receiver": (
        {},
        ["events", radio(11, 21), radio(5, 4, channel=1), radio(5, -18, channel=2)],
        {
            "events.Acme-TH.11.temperature_C": 21,
            "events.Acme-TH.5.1.temperature_C": 4,
            "events.Acme-TH.5.2.temperature_C": -18,
        },
    ),
    "a gateway with a topic a sensor": ({}, ["ble/AABB", radio("AA:BB", 21)], {"ble.AABB.temperature_C": 21}),
    "two senders": (
        {},
        ["a", '{"device":"x","t":1}', '{"t":2,"device":"y"}'],
        {"a.x.t": 1, "a.y.t": 2},
    ),
    "one sender": ({}, ["a", '{"id":0,"apower":5}'], {"a.apower": 5}),
    "a list of senders": ({}, ["a", '[{"id":1,"t":5},{"id":2,"t":6}]'], {"a.1.t": 5, "a.2.t": 6}),
    "id_field": (
        {"id_field": "probe no"},
        ["a", '{"probe no":7,"t":1}', '{"t":2}'],
        {"a.7.t": 1, "a.t": 2},
    ),
    "no id_field": ({"id_field": ()}, ["a", radio(3, 21)], {"a.id": 3, "a.temperature_C": 21}),
    "fields": ({"fields": ("b.c",)}, ["a", '{"a":1,"b":{"c":2}}'], {"a.b.c": 2}),
    "a bare nan": ({}, ["a", '{"A":{"T":17.1},"B":{"T":nan}}'], {"a.A.T": 17.1}),
    "text": (
        {},
        ["a", '{"c":"255,128,100","ip":"192.168.100.200","Id":"0123456","t":"21.5"}'],
        {"a.t": 21.5},
    ),
    "a unit": ({}, ["a", "1.21 kW"], {"a": 1.21}),
    "a state": ({}, ["door", "closed"], {"door": 0}),
    "collectd": (
        {},
        ["r/memory/memory-used", b"1741910400.555:17149624\0"],
        {"r.memory.memory-used": 17149624},
    ),
    "collectd's pairs": ({}, ["r/eth/if_octets", "1741910400.555:nan:2.5"], {"r.eth.if_octets.tx": 2.5}),
    "collectd's JSON": ({}, ["c", json.dumps([LOAD])], {"c.pi.x-0.y.a": 1}),
    "line protocol": (
        {},
        ["pi/cpu", "cpu,host=pi,cpu=cpu0 idle=9.5 1\nbroken\nmem,host=pi used=3i,bad=nan 1\n"],
        {"pi.cpu.cpu0.idle": 9.5, "pi.cpu.mem.used": 3},
    ),
    "Telegraf's JSON": (
        {},
        ["pi/mem", json.dumps(metric("mem", {"host": "pi"}, used=3))],
        {"pi.mem.fields.used": 3},
    ),
    "Telegraf's batch": (
        {},
        ["pi", json.dumps({"metrics": [metric("cpu", {"host": "pi", "n": f"{n}"}, idle=n) for n in (1, 2)]})],
        {"pi.cpu.1.fields.idle": 1, "pi.cpu.2.fields.idle": 2},
    ),
    "csv": (
        {"format": "csv", "fields": ("id", "t"), "id_field": "id"},
        ["a", "7,21.5\n8,4"],
        {"a.7.t": 21.5, "a.8.t": 4},
    ),
    "labels": ({"format": "labels"}, ["a", "Temp: 22.1°C 71.8°F  Hum: 40%"], {"a.Temp": 22.1, "a.Hum": 40}),
    "regex": ({"format": "regex", "pattern": r"T(?P<t>\d+)"}, ["a", "T21H40"], {"a.t": 21}),
    "binary": (
        {"format": "binary", "sync": "AA", "layout": ">H", "fields": ("x",)},
        ["a", b"\xaa\1\0"],
        {"a.x": 256},
    ),
}


@pytest.mark.parametrize(("keys", "sent", "expected"), CASES.values(), ids=CASES)
def test_each_sensor_gets_a_series_of_its_own(broker, publish, subscribe, keys, sent, expected):
    broker.start()
    source, samples = subscribe(topics={"t": "#"}, **keys)
    topic, *payloads = sent
    publish(*((topic, payload) for payload in payloads))
    wait_for(lambda: len(samples) >= len(expected) or source.skipped)
    assert samples == [(f"t.{name}", value) for name, value in expected.items()]


def test_ids_past_the_limit_are_counted(broker, publish, subscribe):
    broker.start()
    source, samples = subscribe(topics={"t": "a"}, max_ids=2)
    publish(*(("a", radio(id_, id_)) for id_ in (1, 2, 3, 1)))
    wait_for(lambda: len(samples) == 3)
    assert ([value for _, value in samples], source.skipped) == ([1, 2, 1], 1)


def test_labelled_payloads_are_told_the_format_that_reads_them(broker, publish, subscribe, logs):
    broker.start()
    subscribe(topics={"t": "a"})
    publish(("a", "Temp: 21.5"))
    wait_for(lambda: any('format = "labels"' in line.get("reason", "") for line in logs))


@pytest.mark.parametrize("keys", [{"format": "xml"}, {"pattern": "a"}, {"format": "csv"}, {"max_ids": 0}])
def test_the_keys_of_a_format_are_checked(keys):
    with pytest.raises(ValueError, match="must"):
        Settings(url="mqtt://127.0.0.1", topics={"a": "a"}, **keys)


def test_real_collectd_is_read(broker, subscribe, spawn, tmp_path):
    if not (collectd := shutil.which("collectd", path="/usr/sbin:/usr/bin")):
        pytest.skip("needs collectd")
    broker.start()
    source, samples = subscribe(topics={"c": "collectd/#"})
    (tmp_path / "collectd.conf").write_text(
        f'Hostname "box"\nBaseDir "{tmp_path}"\nInterval 0.2\n'
        + "".join(f"LoadPlugin {name}\n" for name in ("load", "memory", "interface", "mqtt"))
        + f'<Plugin mqtt>\n<Publish "p">\nHost "127.0.0.1"\nPort {broker.port}\n</Publish>\n</Plugin>\n'
    )
    spawn(collectd, "-f", "-C", tmp_path / "collectd.conf")
    wanted = {"c.box.load.load.longterm", "c.box.memory.memory-used", "c.box.interface-lo.if_octets.rx"}
    wait_for(lambda: wanted <= dict(samples).keys())
    assert dict(samples)["c.box.memory.memory-used"] > 1e6
    assert source.skipped == 0


def test_a_formats_units_hold_under_any_topic():
    settings = Settings(url="mqtt://127.0.0.1", topics={"a": "#"}, format="nmea")
    assert MqttSource.meaning(settings, "a.boat.mast.WIMWV.wind_speed").unit == "m/s"
