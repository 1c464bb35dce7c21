"""Traffic of each disk, per second, and how much of the time it is busy."""

import psutil

from agent.sources.host.rates import Rates
from agent.sources.host.subject import Samples, Subject
from agent.sources.naming import safe_name


class DiskIo(Subject):
    def __init__(self) -> None:
        self._rates: Rates[str] = Rates()

    def read(self, now: float) -> Samples:
        samples = {}
        for disk, (read, written, busy_ms) in self._rates.update(_counters(), now).items():
            samples[f"io.{disk}.read_bytes"] = read
            samples[f"io.{disk}.write_bytes"] = written
            samples[f"io.{disk}.busy_percent"] = min(busy_ms / 10, 100.0)
        return samples


def _counters() -> dict[str, tuple[float, ...]]:
    return {
        safe_name(name): (disk.read_bytes, disk.write_bytes, disk.busy_time)
        for name, disk in psutil.disk_io_counters(perdisk=True, nowrap=False).items()
    }
