"""These groups read CPU use, in total and per core, and the load average."""

import math
import os

from edgewatch.agent.sources.host.metric_group import MetricGroup, Samples
from edgewatch.agent.sources.host.procfs import Procfs
from edgewatch.agent.sources.host.rates import Rates


class Cpu(MetricGroup):
    """This group gives `cpu.percent` and each core's `cpu.core.<n>.percent`."""

    def __init__(self, procfs: Procfs) -> None:
        self._procfs = procfs
        self._rates: Rates[bytes] = Rates()
        self._cores: list[bytes] = []
        self._series: dict[bytes, str] = {}
        self._unknown: Samples = {}

    def read(self, now: float) -> Samples:
        ticks = _core_ticks(self._procfs.reread("stat"))
        if (cores := list(ticks)) != self._cores:  # No total spans a core's going offline or coming back.
            self._cores = cores
            self._rates = Rates()
            self._series = {core: f"cpu.core.{int(core.removeprefix(b'cpu'))}.percent" for core in cores}
            self._unknown = dict.fromkeys(["cpu.percent", *self._series.values()], math.nan)
        samples = self._unknown.copy()
        all_busy = all_total = 0.0
        for core, (busy, total) in self._rates.update(ticks, now).items():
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
    """Return the busy and total ticks of `cpu0` and so on. The kernel counts guests under user and nice."""
    cores: dict[bytes, tuple[float, ...]] = {}
    for line in stat.splitlines()[1:]:  # The first line has the sums, and those of the cores follow.
        if not line.startswith(b"cpu"):
            break
        core, *fields = line.split()
        user, nice, system, idle, iowait, irq, softirq, steal = map(int, fields[:8])
        busy = user + nice + system + irq + softirq + steal
        cores[core] = busy, busy + idle + iowait
    if not cores:
        raise ValueError("stat lists no cores")
    return cores


def _percent(busy: float, total: float) -> float:
    """Return the busy share, capped at 100 because iowait can run backwards and shrink the total."""
    return min(100 * busy / total, 100.0) if total else math.nan
