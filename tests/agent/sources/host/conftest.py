"""A made-up host, as a container would see it mounted."""

import os
from datetime import timedelta
from threading import Event

import pytest

from edgewatch.agent.sources.host import HostSource, Settings
from edgewatch.agent.sources.host.procfs import Procfs

MEMINFO = {"MemTotal": 1000, "MemFree": 100, "MemAvailable": 750, "SwapTotal": 200, "SwapFree": 180}
MEMINFO |= dict.fromkeys(["Buffers", "Cached", "Shmem", "Active", "Inactive"], 0)


class Host:
    def __init__(self, root):
        self.root, self.procfs = root, Procfs(root / "proc")
        self.memory()
        self.cores("0 0 0 0 0 0 0 0 0 0")
        self.interfaces()
        self.disks()
        self.mounts()
        self.process(1, "init")

    def write(self, path, text):
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).write_text(text)

    def memory(self, **kibibytes):
        self.write("proc/meminfo", "".join(f"{key}: {n} kB\n" for key, n in (MEMINFO | kibibytes).items()))

    def cores(self, *ticks):
        """Ticks are user, nice, system, idle, iowait, irq, softirq, steal, guest and guest_nice."""
        cores = "".join(f"cpu{core} {line}\n" for core, line in enumerate(ticks))
        self.write("proc/stat", f"cpu  {ticks[0]}\n{cores}btime 1\n")

    def interfaces(self, **counters):
        """Counters are bytes received, bytes sent, errors each way and drops each way."""
        lines = [
            f"{name}: {rx} 0 {errors} {drops} 0 0 0 0 {tx} 0 {errors} {drops} 0 0 0 0\n"
            for name, (rx, tx, errors, drops) in counters.items()
        ]
        self.write("proc/net/dev", "header\nheader\n" + "".join(lines))

    def disks(self, **counters):
        """Counters are sectors read, sectors written and milliseconds busy."""
        lines = [f"8 0 {name} 0 0 {r} 0 0 0 {w} 0 0 {ms} 0\n" for name, (r, w, ms) in counters.items()]
        self.write("proc/diskstats", "".join(lines))

    def mounts(self, *mounts):
        """Each is "DEVICE POINT TYPE". The root is an overlay."""
        lines = []
        for device, point, fstype in map(str.split, ("overlay / overlay", *mounts)):
            (folder := self.root / point[1:]).mkdir(parents=True, exist_ok=True)
            lines.append(f"{device} {folder} {fstype} ro 0 0\n")
        self.write("proc/self/mounts", "".join(lines))

    def process(self, pid, name, cpu_s=0, pages=0, state="S"):
        ticks = round(cpu_s * os.sysconf("SC_CLK_TCK"))
        self.write(f"proc/{pid}/comm", f"{name}\n")
        self.write(f"proc/{pid}/stat", f"{pid} ({name}) {state} {'0 ' * 10}{ticks} {'0 ' * 40}\n")
        self.write(f"proc/{pid}/statm", f"0 {pages} 0 0 0 0 0\n")

    def blocks(self, **settings):
        tick = timedelta(milliseconds=2)
        defaults = {"host_root": self.root, "interval": tick, "slow_interval": tick}
        return HostSource(Settings(**defaults | settings)).blocks(Event())

    def rows(self, **settings):
        """Yield the samples of each block by name, without the missing ones."""
        for block in self.blocks(**settings):
            yield {name: x for name, x in zip(block.names, block.values[0], strict=True) if x == x}


@pytest.fixture
def host(tmp_path):
    host = Host(tmp_path)
    yield host
    host.procfs.close()
