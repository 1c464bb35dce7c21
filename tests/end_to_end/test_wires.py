"""The agent itself, on devices that misbehave."""

import json
import socket

from benchmarks.harness.network import free_port
from benchmarks.harness.waiting import wait_for
from tests.agent.formats.wire import sentence

AGENT = '[agent]\nstate_dir = "state"\n'


def sources(edgewatch):
    answer = edgewatch("status", "-c", "run.toml", "--json")
    return {} if answer.code else {each["name"]: each for each in json.loads(answer.out)["sources"]}


def test_status_names_what_is_wrong_now_with_a_device_that_came_back_changed(launch, edgewatch):
    def shows(state, cause):
        source = sources(edgewatch).get("serial", {})
        return source.get("state") == state and cause in str(source["cause"])

    port = free_port()
    launch("run", f'{AGENT}[[source]]\ntype="serial"\nport="socket://127.0.0.1:{port}"\nfields=["a","b"]')
    wait_for(lambda: shows("failing", "refused"))
    with socket.create_server(("127.0.0.1", port)) as server, server.accept()[0] as link:
        wait_for(lambda: shows("waiting", "None") or shows("silent", "None"))
        wait_for(lambda: link.send(b"1,2,3\n") and shows("failing", "fields, expected 2: '1,2,3'"))
        wait_for(lambda: link.send(b"1,2\n") and shows("ok", "None"))


def test_a_formats_units_reach_the_status_unless_the_field_is_rescaled(launch, edgewatch):
    def units():
        link.send(sentence("WIMWV,214.8,R,5.1,M,A"))
        listed = sources(edgewatch).get("serial", {}).get("values", {}).get("listed", [])
        return {each["series"]: each["unit"] for each in listed}

    with socket.create_server(("127.0.0.1", 0)) as server:
        keys = f'port="socket://127.0.0.1:{server.getsockname()[1]}"\nformat="nmea"\nfield.wind_speed.scale=2'
        launch("run", f'{AGENT}[[source]]\ntype="serial"\n{keys}')
        with server.accept()[0] as link:
            assert wait_for(units) == {"serial.WIMWV.wind_angle": "°", "serial.WIMWV.wind_speed": None}


def test_endless_lines_that_make_a_pattern_backtrack_stop_neither_other_sources_nor_a_stop(launch, edgewatch):
    with socket.create_server(("127.0.0.1", 0)) as server:
        keys = f'port="socket://127.0.0.1:{server.getsockname()[1]}"\nformat="regex"\n'
        keys += r"pattern='^(?P<a>(\d|\d\d)+)kg'"
        agent = launch(
            "run", f'{AGENT}[[source]]\ntype="host"\ninterval="50ms"\n[[source]]\ntype="serial"\n{keys}'
        )
        with server.accept()[0] as link:
            link.sendall((b"1" * 60 + b"xkg\n") * 100)
            wait_for(lambda: "takes too long" in agent.err)
            link.setblocking(False)
            link.send((b"1" * 60 + b"xkg\n") * 100_000)
            wait_for(lambda: (sources(edgewatch)["host"]["last_sample_s"] or 0) < 0.5)
            assert agent.stop() == 0
