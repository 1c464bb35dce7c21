import math
from threading import Event, Thread

import pytest
from paho.mqtt.publish import multiple
from structlog.testing import capture_logs

from benchmarks.harness.waiting import wait_for
from edgewatch.agent.sources.mqtt import MqttSource
from edgewatch.agent.sources.mqtt.settings import Settings


@pytest.fixture
def publish(broker):
    def send(*messages, retain=False):
        multiple([(topic, payload, 1, retain) for topic, payload in messages], "127.0.0.1", broker.port)

    return send


@pytest.fixture
def logs():
    with capture_logs() as lines:
        yield lines


@pytest.fixture
def subscribe(broker, logs):
    """Run a source, and return it with the growing list of its (field, value) pairs."""
    stop, threads = Event(), []

    def start(**keys):
        source, samples = MqttSource(Settings(url=broker.url, **keys)), []

        def gather():
            for block in source.blocks(stop):
                pairs = (pair for row in block.values for pair in zip(block.names, row, strict=True))
                samples.extend(pair for pair in pairs if not math.isnan(pair[1]))

        threads.append(Thread(target=gather))
        threads[-1].start()
        wait_for(lambda: any(line["event"] == "subscribed" for line in logs))
        return source, samples

    yield start
    stop.set()
    for thread in threads:
        thread.join()
