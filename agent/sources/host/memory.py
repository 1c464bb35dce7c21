"""These groups read the use of memory and swap."""

from edgewatch.agent.sources.host.metric_group import MetricGroup, Samples, percent
from edgewatch.agent.sources.host.procfs import Procfs


class Memory(MetricGroup):
    """This group gives the host's RAM, as `memory.percent` and `memory.available_bytes`."""

    def __init__(self, procfs: Procfs) -> None:
        self._procfs = procfs

    def read(self, now: float) -> Samples:
        meminfo = self._procfs.reread("meminfo")
        total, available = _size(meminfo, b"MemTotal:"), _size(meminfo, b"MemAvailable:")
        if not 0 < available <= total:  # This happens before Linux 3.14, and in some containers.
            import psutil

            with self._procfs.lent_to_psutil():
                memory = psutil.virtual_memory()
            total, available = memory.total, memory.available or memory.free  # psutil 5.9.4 passes a 0 on.
        return {"memory.percent": percent(total - available, total), "memory.available_bytes": available}


class Swap(MetricGroup):
    """This group gives `swap.percent`, on a host that has swap."""

    slow = True

    def __init__(self, procfs: Procfs) -> None:
        self._procfs = procfs

    def read(self, now: float) -> Samples:
        meminfo = self._procfs.reread("meminfo")
        total, free = _size(meminfo, b"SwapTotal:"), _size(meminfo, b"SwapFree:")
        return {"swap.percent": percent(total - free, total)} if total else {}


def _size(meminfo: bytes, key: bytes) -> int:
    """Return a size in bytes, or 0 where its line is missing."""
    _, found, rest = meminfo.partition(key)
    return 1024 * int(rest.partition(b"kB")[0]) if found else 0
