import json
import math
import re
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from threading import Event
from types import SimpleNamespace

import pytest

from benchmarks.harness.network import free_port
from benchmarks.harness.waiting import wait_for
from edgewatch.agent.errors import InputError, SourceError
from edgewatch.agent.sources.modbus.requests import build_requests
from edgewatch.agent.sources.modbus.source import ModbusSource, Settings
from edgewatch.config.binding import Location, bind

ROOT = Path(__file__).parents[4]


def settings(registers, **keys):
    return bind(Settings, {"port": "tcp://127.0.0.1:1", "registers": registers} | keys, Location("c", Path()))


@pytest.fixture
def server(request, spawn, tmp_path):
    kind = request.param
    where = tmp_path / "rs485" if kind == "rtu" else free_port()

    def start(*quirk):
        process = spawn(sys.executable, Path(__file__).with_name("modbus_server.py"), kind, where, *quirk)
        process.wait_for_log("serving")
        return process

    def stop(process):
        if kind == "rtu":  # The number of a closed pseudo-terminal may go to someone else.
            where.unlink()
        process.kill()

    port = str(where) if kind == "rtu" else f"{kind}://127.0.0.1:{where}"
    return SimpleNamespace(port=port, start=start, stop=stop)


@pytest.mark.parametrize(
    ("form", "words", "expected"),
    [
        ("uint16", [0xFFFE], 65_534),
        ("int16", [0xFFFE], -2),
        ("uint32", [1, 2], 65_538),
        ("int32", [0xFFFF, 0xFFFE], -2),
        ("uint64", [1, 0, 0, 2], 2**48 + 2),
        ("int64", [0xFFFF, 0xFFFF, 0xFFFF, 0xFFFD], -3),
        ("float16", [0x3E00], 1.5),
        ("float32", [0x4366, 0x8000], 230.5),
        ("float64", [0xC004, 0, 0, 0], -2.5),
        ("float32", [0x7F80, 0], math.nan),
    ],
)
def test_words_make_numbers_in_either_order(form, words, expected):
    for order, step in ("big", 1), ("little", -1):
        (request,) = build_requests(settings({"x": {"address": 7, "format": form}}, word_order=order))
        assert request.decode(words[::step])["x"] == pytest.approx(expected, rel=0, abs=0, nan_ok=True)


def test_neighbours_share_a_request_up_to_the_protocols_limit():
    registers = {f"r{k}": {"address": 2 * k, "format": "int32"} for k in range(64)}
    registers |= {"far": {"address": 129}, "other": {"address": 128, "unit_id": 2}}
    spans = [
        (request.unit_id, request.address, request.count) for request in build_requests(settings(registers))
    ]
    assert spans == [(1, 0, 124), (1, 124, 4), (1, 129, 1), (2, 128, 1)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"port": "127.0.0.1:502"}, '"port" must look like'),
        ({"port": "socket://127.0.0.1"}, '"port" must look like'),
        ({"port": "./tty", "unit_id": 0}, "broadcast"),
        ({"registers": {}}, "is empty"),
        (
            {"registers": {"x": {"address": 65_535, "format": "int32"}}},
            'x: "address" must be from 0 to 65,534',
        ),
        ({"registers": {"x": {"address": 0, "table": "coil", "format": "int32"}}}, "holds bits"),
    ],
)
def test_bad_settings_are_explained(keys, message):
    with pytest.raises(InputError, match=message):
        settings(**{"registers": {"x": {"address": 0}}} | keys)


def test_settings_load_without_pymodbus_and_building_names_the_extra():
    code = """import sys; sys.modules["pymodbus"] = None
from agent.sources.modbus.settings import Register, Settings
from agent.sources.modbus import ModbusSource
ModbusSource(Settings(port="./tty", registers={"x": Register(address=0)}))"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stderr.splitlines()[-1].startswith("ValueError: it needs pymodbus")


@pytest.mark.parametrize("server", ["tcp", "socket", "rtu"], indirect=True)
def test_a_dead_unit_and_a_bad_register_leave_the_others_readable(server):
    server.start()
    cases = {
        "signed": ({"address": 0, "format": "int16"}, -2),
        "swapped": ({"address": 1, "format": "uint32", "word_order": "little"}, 0x0002_0001),
        "absent": ({"address": 3}, math.nan),
        "volts": ({"address": 0, "table": "input", "format": "float32"}, 230.5),
        "coil0": ({"address": 0, "table": "coil"}, 1),
        "coil1": ({"address": 1, "table": "coil"}, 0),
        "contact": ({"address": 1, "table": "discrete"}, 1),
        "dead": ({"address": 0, "unit_id": 9}, math.nan),
        "second": ({"address": 0, "unit_id": 2}, 22),
    }
    source = ModbusSource(settings({k: v[0] for k, v in cases.items()}, port=server.port, interval="10ms"))
    with closing(source.blocks(Event())) as blocks:
        for _ in range(5):
            block = next(blocks)
            assert block.names == tuple(cases)
            assert list(block.values[0]) == pytest.approx([v[1] for v in cases.values()], nan_ok=True)
    assert source.skipped == 10


@pytest.mark.parametrize("server", ["rtu"], indirect=True)
def test_a_bus_with_nothing_to_read_fails_with_the_cause(server):
    def read(register):
        next(ModbusSource(settings({"x": register}, port=server.port, interval="10ms")).blocks(Event()))

    with pytest.raises(SourceError, match="no such device"):
        read({"address": 0})
    server.start()
    with pytest.raises(SourceError, match='"x": illegal address'):
        read({"address": 40_001})
    with pytest.raises(SourceError, match="no valid answer from unit 9"):
        read({"address": 0, "unit_id": 9})


@pytest.mark.parametrize("server", ["tcp", "rtu"], indirect=True)
def test_the_meter_recipe_alerts_and_survives_a_restart_of_the_meter(server, launch):
    recipe = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/reference/polled-sources.md").read_text(), re.S)[
        0
    ]
    meter = server.start()
    agent = launch("run", recipe.replace("/dev/ttyUSB0", server.port))

    def alerts(count):
        wait_for(lambda: agent.out.count("\n") >= count or agent.popen.poll() is not None)
        return [json.loads(line) for line in agent.out.splitlines()]

    assert [(a["series"], a["value"]) for a in alerts(1)] == [("meter.power", 3.5)], agent.err
    server.stop(meter)
    alerts(2)
    server.start()
    alerts(3)
    assert agent.stop() == 0
    states = [(a["series"], a["state"]) for a in alerts(3) if a["detector"] == "silence"]
    assert states == [("meter", "firing"), ("meter", "resolved")]
    assert "Traceback" not in agent.err


METER = {f"r{k}": {"address": k, "table": "input", "format": "float32"} for k in (0, 6, 12, 70)}


def rows(source, count):
    with closing(source.blocks(Event())) as blocks:
        return [next(blocks).values[0].tolist() for _ in range(count)]


@pytest.mark.parametrize(
    ("server", "quirk"),
    [("tcp", "needs_50_ms"), ("rtu", "needs_50_ms"), ("tcp", "closes"), ("socket", "closes")],
    indirect=["server"],
)
def test_a_meter_that_needs_a_pause_or_closes_after_each_answer_is_read_in_full(server, quirk):
    server.start(quirk)
    source = ModbusSource(settings(METER, port=server.port, interval="10ms"))
    assert (rows(source, 3), source.skipped) == ([[230.5, 15.25, 3500, 50]] * 3, 0)


@pytest.mark.parametrize("server", ["tcp"], indirect=True)
def test_a_joined_request_that_is_ignored_is_split(server):
    server.start("ignores_joined")
    source = ModbusSource(settings({f"r{k}": {"address": k} for k in range(3)}, port=server.port))
    assert rows(source, 2) == [[0xFFFE, 1, 2]] * 2


@pytest.mark.parametrize("server", ["tcp"], indirect=True)
def test_a_scale_factor_is_applied_and_is_no_series(server):
    server.start()
    registers = {"small": {"address": 2, "scale_factor": "sf"}, "sf": {"address": 0}}
    registers["large"] = {"address": 1, "scale_factor": 2}
    source = ModbusSource(settings(registers, port=server.port))
    assert (source.fields, rows(source, 1)) == (("small", "large"), [[0.02, 100]])
