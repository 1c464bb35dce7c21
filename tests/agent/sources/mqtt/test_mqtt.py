import json
import math
import re
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from benchmarks.harness.waiting import wait_for
from edgewatch.agent.formats.settings import FormatSettings
from edgewatch.agent.sources.mqtt.payloads import PayloadReader
from edgewatch.agent.sources.mqtt.settings import Settings
from edgewatch.agent.sources.mqtt.topics import field_name, first_match

ALL = {"t": "#"}
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=10,
)


def decode(topic, payload):
    stem = ".".join(first_match(ALL, topic))
    records = PayloadReader("auto", FormatSettings()).read(topic, payload)
    return {field_name(stem, key): value for record in records for key, value in record.samples.items()}


@given(
    st.text(), st.binary() | st.dictionaries(st.text(), JSON).map(lambda value: json.dumps(value).encode())
)
@example("a/" * 500, b'{"\\ud800' + b"k" * 500 + b'": 1, "b": 1e999}')
@example("a", b'{"' + b"*" * 200 + b'": 1}')
def test_any_message_gives_safe_finite_samples_or_is_refused(topic, payload):
    samples = {}
    with suppress(ValueError):
        samples = decode(topic, payload)
    for name, value in samples.items():
        assert re.fullmatch(r"t(\.[A-Za-z0-9_-]+)*", name)
        assert len(name) <= 80
        assert math.isfinite(value)


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"1" * 16_385, "over 16384 bytes"),
        (b'{"a":' * 17 + b"1" + b"}" * 17, "nested"),
        (b'{"a":' + b"[" * 16_000, "nested"),
        (json.dumps({"a": [0] * 1001}).encode(), "over 1000 values"),
        (b"Online", "no number"),
    ],
    ids=["long", "deep", "deeper", "wide", "text"],
)
def test_a_payload_past_a_limit_is_refused(payload, reason):
    with pytest.raises(ValueError, match=reason):
        decode("a", payload)


@pytest.mark.parametrize("text", ["", "a/#/b", "a+", "a/b#", "$share/g/a", "a\0"])
def test_a_bad_filter_is_refused(text):
    with pytest.raises(ValueError, match="must be a filter"):
        Settings(url="mqtt://127.0.0.1", topics={"a": text})


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_zigbee2mqtt_tasmota_and_esphome_are_read_but_not_their_past(broker, publish, subscribe, protocol):
    broker.start()
    publish(("boiler/sensor/flow/state", "99"), retain=True)
    topics = {"z": "zigbee2mqtt/+", "t": "tele/+/SENSOR", "e": "boiler/+/+/state"}
    source, samples = subscribe(topics=topics, exclude=("*.linkquality",), protocol=protocol)
    zigbee = {"temperature": 27.34, "occupancy": True, "state": "OFF", "linkquality": 90, "action": None}
    tasmota = {"Time": "2024-02-04T23:17:01", "ENERGY": {"Power": [45, 7]}, "TempUnit": "C"}
    publish(
        ("zigbee2mqtt/bridge/state", '{"state":"online"}'),
        ("zigbee2mqtt/living room", json.dumps(zigbee)),
        ("tele/plug/SENSOR", json.dumps(tasmota)),
        ("boiler/sensor/flow/state", "nan"),
        ("boiler/sensor/flow/state", "61.2"),
        ("boiler/binary_sensor/flame/state", "ON"),
        retain=True,
    )
    wait_for(lambda: ("e.binary_sensor.flame", 1) in samples)
    assert samples == [
        ("z.living_room.temperature", 27.34),
        ("z.living_room.occupancy", 1),
        ("z.living_room.state", 0),
        ("t.plug.ENERGY.Power.0", 45),
        ("t.plug.ENERGY.Power.1", 7),
        ("e.sensor.flow", 61.2),
        ("e.binary_sensor.flame", 1),
    ]
    assert source.skipped == 0


def test_extra_series_and_bad_messages_are_counted(broker, publish, subscribe):
    broker.start()
    source, samples = subscribe(topics=ALL, max_series=2)
    publish(("a", 1), ("b", 2), ("c", 3), ("a", b"\xff"), ("a", 4))
    wait_for(lambda: ("t.a", 4) in samples)
    assert (samples, source.skipped) == ([("t.a", 1), ("t.b", 2), ("t.a", 4)], 2)


def test_a_flood_is_shed_and_every_message_accounted_for(broker, publish, subscribe):
    broker.start()
    source, samples = subscribe(topics=ALL, max_rate=1)
    publish(*[("a", 1)] * 100)
    wait_for(lambda: len(samples) + source.skipped == 100)
    assert 0 < len(samples) < source.skipped


def test_a_lost_broker_alerts_once_and_resolves(broker, publish, launch):
    page = (Path(__file__).parents[4] / "docs/reference/polled-sources.md").read_text()
    recipe = re.findall(r"```toml\n(.*?)```", page, re.S)[1]
    agent = launch("run", recipe.replace("mqtt://localhost:1883", broker.start().url))
    agent.wait_for_log("subscribed")
    broker.process.kill()
    wait_for(lambda: "firing" in agent.out)
    broker.start()
    agent.wait_for_log("subscribed", times=2)
    publish(("zigbee2mqtt/door", '{"contact": false}'))
    wait_for(lambda: "resolved" in agent.out)
    assert agent.stop() == 0
    states = [(a["detector"], a["series"], a["state"]) for a in map(json.loads, agent.out.splitlines())]
    assert states == [("silence", "home", "firing"), ("silence", "home", "resolved")]
    assert "Traceback" not in agent.err


def test_a_sender_keeps_its_name_after_a_restart_and_its_alert_has_its_unit(broker, publish, launch):
    config = f"""
[[source]]
type = "mqtt"
url = "{broker.start().url}"
topics.t = "plugs"
[[detector]]
type = "limit"
series = "mqtt.t.*"
above = 1000
"""
    alerts = []
    for readings in [("a", "5 W"), ("b", "5 W"), ("b", "2 kW")], [("a", "2000 W")]:
        agent = launch("run", config)
        agent.wait_for_log("subscribed")
        publish(*(("plugs", json.dumps({"device": name, "power": power})) for name, power in readings))
        wait_for(lambda agent=agent: "firing" in agent.out)
        assert agent.stop() == 0
        alerts.append(json.loads(agent.out.splitlines()[0]))
    assert [(each["series"], each["unit"]) for each in alerts] == [
        ("mqtt.t.b.power", "W"),
        ("mqtt.t.a.power", "W"),
    ]
