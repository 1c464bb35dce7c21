"""These tests poll a made-up meter on a made-up clock."""

from datetime import timedelta
from functools import partial
from types import SimpleNamespace

import pytest

from edgewatch.agent.sources.modbus import pacing
from edgewatch.agent.sources.modbus.errors import ExceptionResponseError, NoAnswerError
from edgewatch.agent.sources.modbus.requests import build_requests
from edgewatch.agent.sources.modbus.settings import Register, Settings
from edgewatch.agent.sources.modbus.unit import Unit


class Meter:
    """The meter is also the clock, and the event that never says to stop."""

    def __init__(self, monkeypatch, fails, addresses=(0, 10, 20, 30), error=None, **keys):
        monkeypatch.setattr(pacing, "time", SimpleNamespace(monotonic=lambda: self.now))
        registers = {f"r{k}": Register(address=k) for k in addresses}
        settings = Settings(port="tcp://127.0.0.1:1", registers=registers, **keys)
        self.pacer = pacing.Pacer(settings)
        self._unit = Unit(build_requests(settings), 0)
        self._fails = fails
        self._error = error
        self.now = 100.0
        self.answered_at = 0.0
        self.requests = 0
        self.failures = 0

    def is_set(self):
        return False

    def wait(self, seconds):
        self.now += max(seconds, 0)

    def read(self, request):
        self.requests += 1
        if self._fails(self, request):
            self.failures += 1
            self.now += 0.01 if self._error else 0.5
            raise self._error or NoAnswerError(1)
        self.now = self.answered_at = self.now + 0.01
        return [0] * request.count

    def poll(self, count):
        """Return how many registers each answer of each poll had."""
        found = []
        for _ in range(count):
            self.now += 1
            answers = self._unit.poll(partial(self.pacer.ask, self.read, stop=self), self)
            found.append([len(answer) for answer in answers])
        return found


def hasty(need_s):
    return lambda meter, request: meter.now - meter.answered_at < need_s


@pytest.mark.parametrize("error", [None, ExceptionResponseError(6)])
@pytest.mark.parametrize("need_s", [0.01, 0.05, 0.1, 0.3])
def test_the_pause_is_found_and_no_poll_lacks_a_register_meanwhile(monkeypatch, need_s, error):
    meter = Meter(monkeypatch, hasty(need_s), error=error)
    assert meter.poll(50) == [[1] * 4] * 50
    assert need_s <= meter.pacer.pause_s <= max(2 * need_s, 0.06)
    assert meter.failures <= 8


def test_a_pause_in_the_config_spares_the_search(monkeypatch):
    meter = Meter(monkeypatch, hasty(0.7), pause=timedelta(milliseconds=750))
    assert (meter.poll(3), meter.failures) == ([[1] * 4] * 3, 0)


def test_frames_that_are_lost_now_and_then_bring_no_pause(monkeypatch):
    meter = Meter(monkeypatch, lambda meter, request: meter.requests % 11 == 0)
    meter.poll(100)
    assert meter.pacer.pause_s == 0


def test_a_pause_shrinks_once_it_is_no_longer_needed(monkeypatch):
    meter = Meter(monkeypatch, lambda meter, request: meter.now < 120 and hasty(0.1)(meter, request))
    meter.poll(1100)
    assert meter.pacer.pause_s < 0.01


@pytest.mark.parametrize("outage", range(1, 9))
def test_an_outage_splits_no_request(monkeypatch, outage):
    meter = Meter(monkeypatch, lambda meter, request: meter.requests <= outage, addresses=(0, 1, 2))
    assert meter.poll(10)[-1] == [3]


@pytest.mark.parametrize("ignored", [0, 1, 2])
def test_a_register_that_the_unit_ignores_costs_only_itself(monkeypatch, ignored):
    meter = Meter(monkeypatch, lambda meter, request: f"r{ignored}" in request.registers, addresses=(0, 1, 2))
    assert meter.poll(10)[-1] == [1, 1]
