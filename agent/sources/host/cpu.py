"""These groups read CPU use, in total and per core, and the load average."""

import math
import os
import re

from edgewatch.agent.sources.host.metric_group import MetricGroup, Samples
from edgewatch.agent.sources.host.procfs import Procfs
from edgewatch.agent.sources.host.rates import Rates

_CORE = re.compile(rb"\ncpu(\d+)" + rb" (\d+)" * 8)


class Cpu(MetricGroup):
    """This group gives `cpu.percent` and each core's `cpu.core.<n>.percent`."""

    def __init__(self, procfs: Procfs) -> None:
        self._procfs = procfs
        self._rates: Rates[bytes] = Rates()
        self._series: dict[bytes, str] = {}

    def read(self, now: float) -> Samples:
        ticks = _core_ticks(self._procfs.read("stat"))
        if ticks.keys() != self._series.keys():  # No total spans a core's going offline or coming back.
            self._rates = Rates()
            self._series = {core: f"cpu.core.{int(core)}.percent" for core in ticks}
        samples = dict.fromkeys(["cpu.percent", *self._series.values()], math.nan)
        rates = self._rates.update(ticks, now)
        all_busy = all_total = 0.0
        for core, (busy, total) in rates.items():
            samples[self._series[core]] = _percent(busy, total)
            all_busy, all_total = all_busy + busy, all_total + total
        samples["cpu.percent"] = _percent(all_busy, all_total)
        return samples


class Load(MetricGroup):
    """This group gives `load.1m`."""

    slow = True

    def read(self, now: float) -> Samples:
        return {"load.1m": os.getloadavg()[0]}


def _core_ticks(stat: bytes) -> dict[bytes, tuple[float, ...]]:
    """Return the busy and total ticks by core number. The kernel counts guests under user and nice."""
    cores: dict[bytes, tuple[float, ...]] = {}
    for core, *fields in _CORE.findall(stat):
        user, nice, system, idle, iowait, irq, softirq, steal = map(int, fields)
        busy = user + nice + system + irq + softirq + steal
        cores[core] = busy, busy + idle + iowait
    if not cores:
        raise ValueError("stat lists no cores")
    return cores


def _percent(busy: float, total: float) -> float:
    """Return the busy share, capped at 100 because iowait can run backwards and shrink the total."""
    return min(100 * busy / total, 100.0) if total else math.nan
