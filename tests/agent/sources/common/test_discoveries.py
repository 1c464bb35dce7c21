"""How the records of a stream become series: ids found in them, units, and the devices that they make."""

import json
import random
import tomllib
from pathlib import Path
from threading import Event

import numpy as np
import pytest
from structlog.testing import capture_logs

from edgewatch.agent.block import Block
from edgewatch.agent.formats import FORMATS
from edgewatch.agent.formats.settings import FormatSettings
from edgewatch.agent.runtime.sampler import Sampler
from edgewatch.agent.sources.common.motes import Motes
from edgewatch.agent.values.interleaving import looks_interleaved
from edgewatch.config.binding import Location
from edgewatch.config.config import bind_config


def spread(motes, *lines, format_name="labels"):
    """Feed the lines one by one, and return each one's samples."""
    parser, rows = FORMATS[format_name](FormatSettings()), []
    for line in lines:
        found = motes.spread(parser.feed(f"{line}\n".encode()).records, 0.0)
        rows += [{n: v for n, v in zip(found.names, row, strict=True) if v == v} for row in found.values]
    return rows


@pytest.fixture
def motes():
    return Motes(256, 4096, 3600)


def test_a_stream_is_split_once_two_senders_would_share_a_series(motes):
    rows = spread(motes, "node=1 t=20", "node=2 rh=40", "node=2 t=4", "node=1 t=21")
    assert rows == [{"t": 20}, {"rh": 40}, {"2.t": 4}, {"1.t": 21}]
    assert motes.names == ("2.t", "1.t")
    assert motes.discoveries.devices == {"2.t": "2", "1.t": "1"}


def test_a_sender_of_the_last_run_has_its_name_from_the_start(motes):
    motes.discoveries.earlier_devices = {"1"}
    assert spread(motes, "node=1 t=20") == [{"1.t": 20}]


def test_an_id_that_numbers_the_messages_stops_splitting_until_one_returns(motes):
    assert spread(motes, *(f"id={n} t=1" for n in range(100)))[-1] == {"t": 1}
    assert motes.names == ("t",)
    assert spread(motes, "id=0 t=1", "id=99 t=2") == [{"0.t": 1}, {"99.t": 2}]


def test_an_id_that_counts_from_zero_again_after_a_restart_still_stops_splitting(motes):
    motes.discoveries.earlier_devices = set(map(str, range(63)))
    assert spread(motes, *(f"id={n} t=1" for n in range(200)))[-1] == {"t": 1}


def test_a_device_that_only_sometimes_gives_its_name_is_one_sender(motes):
    assert spread(motes, "mac=A4:C1 rssi=-70", "mac=A4:C1 name=attic rssi=-71") == [
        {"rssi": -70},
        {"rssi": -71},
    ]


def test_fields_that_the_config_names_are_not_renamed_but_warned_of():
    with capture_logs() as logs:
        assert spread(Motes(9, 9, 9, may_split=False), "node=1 t=1", "node=2 t=2") == [{"t": 1}, {"t": 2}]
    assert 'set "id_field"' in logs[0]["event"]


def test_line_protocol_is_split_by_its_tags_and_a_host_is_one_device(motes):
    lines = "cpu,host=a,cpu=0 idle=1", "air,host=a,room=attic t=2", "air t=3"
    rows = spread(motes, *lines, format_name="influx")
    assert rows == [{"cpu.0.a.idle": 1}, {"air.a.attic.t": 2}, {"air.t": 3}]
    assert list(motes.discoveries.devices.values()) == ["a", "air.a.attic", "air"]


def test_a_series_keeps_one_unit_unless_the_device_is_set_to_another(motes):
    assert spread(motes, "p: 905 W", "p: 1.21 kW", "p: 3 V") == [{"p": 905}, {"p": 1210}]
    assert spread(motes, *["p: 3 V"] * 10) == [{"p": 3}] * 2
    assert motes.discoveries.units == {"p": "V"}


def test_interleaved_sensors_are_warned_of_once(motes):
    with capture_logs() as logs:
        spread(motes, *[f"t={t} u={t}" for t in (21.0, 4.0, -18.0)] * 20)
    assert [line["series"] for line in logs if "interleaved" in line["event"]] == ["t"]


@pytest.mark.parametrize("seed", range(20))
def test_noise_flicker_and_steps_do_not_look_interleaved_but_sensors_in_any_order_do(seed):
    rng = random.Random(seed)
    assert not looks_interleaved([rng.gauss(0, 1) for _ in range(16)])
    assert not looks_interleaved([rng.choice((21.4, 21.5, 21.6)) for _ in range(16)])
    assert not looks_interleaved([0.0, 1.0] * 8)
    assert not looks_interleaved([0.0] * 7 + [900.0] * 9)
    levels = [level for _ in range(6) for level in rng.sample((21, 4, -18), 3)]
    assert looks_interleaved([round(level + rng.gauss(0, 0.1), 1) for level in levels])


def running(text):
    return bind_config(
        tomllib.loads(f'[[source]]\nname = "s"\n{text}'), Location("c.toml", Path())
    ).agent_config()


@pytest.mark.parametrize(
    ("keys", "value", "unit"),
    [("", 1.21, "kW"), ('field.p.unit = "W"', 1210, "W"), ("field.p.scale = 2", 1.21, None)],
)
def test_the_unit_that_a_device_sends_is_known_unless_the_config_says_otherwise(keys, value, unit):
    config = running(f'type = "stdin"\nformat = "labels"\n{keys}')
    source = config.sources["s"].source
    (block,) = getattr(source, "_source", source)._decode(b"p: 1.21 kW\n", Event())
    assert (block.values[0, 0], config.unit_of("s.p")) == (value, unit)


def test_a_reload_keeps_what_a_running_source_has_found(broker):
    old, new = (running(f'type = "mqtt"\nurl = "{broker.url}"\ntopics.a = "a"') for _ in range(2))
    old.sources["s"].source.discoveries.units["a"] = "W"
    sampler = Sampler()
    sampler.run(old.sources)
    sampler.run(new.sources)
    sampler.stop()
    assert new.unit_of("s.a") == "W"


def test_a_sensor_that_was_found_by_its_id_is_missed_when_it_falls_silent():
    config = running('type = "stdin"\nformat = "json"')
    source, monitor, missed = config.sources["s"].source, config.device_monitor(), []
    for minute in range(120):
        for id_ in (1, 2) if minute < 60 else (1,):
            line = json.dumps({"model": "A", "id": id_, "air": {"t": 20}, "battery": 1})
            (block,) = source._decode(f"{line}\n".encode(), Event())
            block = Block(tuple(f"s.{name}" for name in block.names), np.array([60.0 * minute]), block.values)
            missed += [finding.series for finding in monitor.feed("s", block)]
    assert missed == ["s.A.2"]
    assert monitor.known("s") == {"A.1", "A.2"}


def test_a_topic_that_ids_have_split_is_not_missed_as_a_device():
    config = running('type = "mqtt"\nurl = "mqtt://127.0.0.1"\ntopics.a = "a"')
    config.sources["s"].source.discoveries.devices["a.1.t"] = "a.1"
    monitor = config.device_monitor()
    for minute in range(120):
        block = Block(("s.a.t" if minute < 60 else "s.a.1.t",), np.array([60.0 * minute]), np.ones((1, 1)))
        assert monitor.feed("s", block) == []
    assert monitor.known("s") == {"a.1"}
