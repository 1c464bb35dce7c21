"""A real agent and a real collector keep a sensor's history whole, through Mosquitto."""

import contextlib
import math
import time

from benchmarks.harness.network import free_port, get_json, is_listening
from benchmarks.harness.samples import add_vitals
from benchmarks.harness.waiting import wait_for
from edgewatch.agent.telemetry.archive import Archive
from edgewatch.collector.service import collecting
from edgewatch.collector.settings import CollectorSettings
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.telemetry import Vitals
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.mqtt.settings import MqttSettings

NODE = Origin("default", "n")


def start_agent(launch, broker, device, interval):
    config = f"""
        agent = {{ node = "n", state_dir = "state" }}
        mqtt = {{ url = "{broker.url}" }}
        vitals = {{ interval = "{interval}" }}
        [[source]]
        name = "s"
        type = "serial"
        port = "{device.port}"
        fields = ["x"]
        field.x = {{ unit = "°C", kind = "level" }}
    """
    (agent := launch("run", config)).wait_for_log("port open")
    return agent


def test_a_collector_that_was_down_for_an_hour_ends_with_no_hole(broker, listen, device, launch, tmp_path):
    """The hour is laid into the node's archive beforehand. The outage then goes on for some real seconds."""
    began = round(time.time()) - 3630
    hour = [Vitals(began + 30 * k, {f"s.{n}": (k, k, k) for n in "xabcdefghijklmnopqrs"}) for k in range(121)]
    for first in range(0, len(hour), 10):
        with contextlib.closing(Archive(tmp_path / "state" / "vitals")) as archive:
            for vitals in hour[first : first + 10]:
                archive.add(vitals)
    with contextlib.closing(Store(tmp_path / "c.db")) as store:
        add_vitals(store, NODE, hour[0], began)
    wire = listen(broker.start())
    start_agent(launch, broker, device, "1s")
    wait_for(lambda: device.send([7]) or len(wire.payloads("vitals")) >= 2)
    sent = [vitals.time for vitals in (*hour, *map(Vitals.decode, wire.payloads("vitals")))]

    address = f"127.0.0.1:{(port := free_port())}"
    config = f'[mqtt]\nurl = "{broker.url}"\n[collector]\nlisten = "{address}"\ndatabase = "{tmp_path}/c.db"'
    launch("collector", config).wait_for_log("subscribed")
    # The route answers 404 until the node's retained status has come.
    wait_for(lambda: is_listening(port) and get_json(f"http://{address}/api/nodes")["nodes"], "the node")

    def is_whole():
        device.send([7])
        chart = get_json(f"http://{address}/api/nodes/{NODE}/vitals?since=0")["s.x"]
        return chart["times"][: len(sent)] == sent and chart

    assert wait_for(is_whole)["mean"][: len(hour) + 2] == [*range(121), 7, 7]


def test_a_watched_sensor_shows_its_unit_and_new_values_between_vitals(broker, device, launch, tmp_path):
    settings, path = CollectorSettings(listen="127.0.0.1:0"), tmp_path / "c.db"
    with (
        collecting(settings, path, MqttSettings(url=broker.start().url)) as leadership,
        contextlib.closing(Store(path)) as store,
    ):
        start_agent(launch, broker, device, "1h").wait_for_log("connected")

        def shows(value):
            leadership.watch(NODE)
            device.send([value])
            return [(*s[:3], s.value) for s in store.series(NODE)] == [("s.x", "°C", "level", value)]

        wait_for(lambda: shows(5))
        wait_for(lambda: shows(9))
        assert store.history(NODE, "s.x", 0, math.inf, 100)[-1].mean == 9
