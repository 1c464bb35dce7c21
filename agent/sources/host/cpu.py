"""CPU use, in total and per core, and the load average."""

import psutil

from agent.sources.host.rates import Rates
from agent.sources.host.subject import Samples, Subject


class Cpu(Subject):
    """Keeps its own baseline, as that of `psutil.cpu_percent` is shared by all callers on a thread."""

    def __init__(self) -> None:
        self._rates: Rates[int] = Rates()
        self._core_count = 0

    def read(self, now: float) -> Samples:
        cores = _core_times()
        if len(cores) != self._core_count:  # psutil numbers the cores by position, so they have shifted
            self._rates, self._core_count = Rates(), len(cores)
        return _percentages(self._rates.update(cores, now))


class Load(Subject):
    slow = True

    def read(self, now: float) -> Samples:
        return {"load.1m": psutil.getloadavg()[0]}


def _core_times() -> dict[int, tuple[float, ...]]:
    """Return each core's busy and total seconds. The kernel counts guests under user and nice."""
    cores: dict[int, tuple[float, ...]] = {}
    for core, times in enumerate(psutil.cpu_times(percpu=True)):
        busy = times.user + times.nice + times.system + times.irq + times.softirq + times.steal
        cores[core] = (busy, busy + times.idle + times.iowait)
    return cores


def _percentages(cores: dict[int, list[float]]) -> Samples:
    shares = {"cpu.percent": [sum(column) for column in zip(*cores.values(), strict=True)]} if cores else {}
    shares |= {f"cpu.core.{core}.percent": share for core, share in cores.items()}
    # iowait can run backwards, which shrinks the total.
    return {name: min(100 * busy / total, 100.0) for name, (busy, total) in shares.items() if total}
