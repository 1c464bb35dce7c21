"""This module turns counters into rates."""

from collections.abc import Hashable
from typing import Generic, TypeVar

Device = TypeVar("Device", bound=Hashable)


class Rates(Generic[Device]):
    """This keeps only the last reading, so devices that have gone leave nothing behind."""

    def __init__(self) -> None:
        self._counters: dict[Device, tuple[float, ...]] = {}
        self._time = 0.0

    def update(self, counters: dict[Device, tuple[float, ...]], now: float) -> dict[Device, list[float]]:
        """Return each device's increases per second since the last call.

        A device is left out once if it is new or a counter fell: a wrap and a reset look alike.
        """
        previous = self._counters
        elapsed_s = now - self._time
        self._counters = counters
        self._time = now
        rates = {}
        for device, values in counters.items():
            if device in previous and elapsed_s > 0:
                slopes = []
                for k, old in enumerate(previous[device]):
                    if values[k] < old:
                        break
                    slopes.append((values[k] - old) / elapsed_s)
                else:
                    rates[device] = slopes
        return rates
