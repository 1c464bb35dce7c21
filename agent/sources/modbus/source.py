"""The `modbus` source polls the units of one bus, so that none of them can stop the others."""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from threading import Event

from edgewatch.agent.block import Block
from edgewatch.agent.errors import SourceError
from edgewatch.agent.sources.common.base import Source
from edgewatch.agent.sources.common.polling import one_row, ticks
from edgewatch.agent.sources.common.throttle import LogThrottle
from edgewatch.agent.sources.modbus.pacing import Pacer
from edgewatch.agent.sources.modbus.requests import build_requests
from edgewatch.agent.sources.modbus.scale_factors import ScaleFactors
from edgewatch.agent.sources.modbus.settings import Settings
from edgewatch.agent.sources.modbus.unit import Ask, Unit
from edgewatch.agent.traits import AVAILABILITY

_REST_TIMEOUTS = 10
"""A dead unit is left alone for this many timeouts, so it takes little of the bus's time."""


class ModbusSource(Source):
    """This source yields one row a poll, and fails once two polls in a row have read nothing."""

    def __init__(self, settings: Settings) -> None:
        try:
            from edgewatch.agent.sources.modbus.bus import Bus
        except ImportError as error:
            raise ValueError('it needs pymodbus. In the checkout, run: pip install ".[modbus]"') from error
        self._open = Bus
        self._settings = settings
        self.fields = settings.fields
        self._pacer = Pacer(settings)
        self._scale_factors = ScaleFactors(settings)
        self._throttle = LogThrottle()
        requests = build_requests(settings)
        rest_s = _REST_TIMEOUTS * settings.timeout.total_seconds()
        self._units = {
            unit_id: Unit([request for request in requests if request.unit_id == unit_id], rest_s)
            for unit_id in sorted({request.unit_id for request in requests})
        }

    @staticmethod
    def devices(settings: Settings) -> Callable[[str], str | None] | None:
        units = {
            field: f"unit_{settings.unit_id if register.unit_id is None else register.unit_id}"
            for field, register in settings.registers.items()
        }
        names = set(units.values())
        return (units | {name + AVAILABILITY: name for name in names}).get if len(names) > 1 else None

    def blocks(self, stop: Event) -> Generator[Block]:
        for unit in self._units.values():
            unit.resting_until = 0.0
        empty_polls = 0
        with closing(self._open(self._settings)) as bus:
            ask = partial(self._pacer.ask, bus.read, stop=stop)
            for _ in ticks(self._settings.interval, stop):
                samples = self._poll(ask, stop)
                if stop.is_set():
                    return
                self.skipped += len(self.fields) - len(samples)
                empty_polls = 0 if samples else empty_polls + 1
                if samples:
                    yield one_row(self.fields, samples)
                elif empty_polls > 1:  # One garbled frame is no outage.
                    last_error = next(iter(self._units.values())).last_error
                    raise SourceError(f"nothing can be read from {self._settings.port}: {last_error}")

    def _poll(self, ask: Ask, stop: Event) -> dict[str, float]:
        answers = []
        for unit_id, unit in self._units.items():
            if time.monotonic() >= unit.resting_until:
                answers += unit.poll(ask, stop)
                if unit.last_error and not stop.is_set():
                    self._throttle.warning(f"cannot read all of unit {unit_id}", cause=unit.last_error)
        samples = self._scale_factors.apply(answers)
        return {name: samples[name] for name in self.fields if name in samples}
