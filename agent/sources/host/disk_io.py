"""This group reads each disk's traffic per second, and how much of the time it is busy."""

from edgewatch.agent.sources.host.metric_group import Samples
from edgewatch.agent.sources.host.traffic import Counters, Series, Traffic

_SECTOR_BYTES = 512  # The kernel counts in these, whatever the disk's own sectors are.


class DiskIo(Traffic):
    """This group reads /proc/diskstats, or sysfs where that file is missing."""

    prefix = "io"
    fields = ("read_bytes", "write_bytes", "busy_percent")

    def read(self, now: float) -> Samples:
        samples = super().read(now)
        for name, busy_ms in samples.items():
            if busy_ms and name.endswith(".busy_percent"):
                samples[name] = min(busy_ms / 10, 100.0)
        return samples

    def _lines(self) -> list[bytes]:
        try:
            return self._procfs.reread("diskstats").splitlines()
        except FileNotFoundError:
            return self._lines_from_sysfs()

    def _parse(self, line: bytes) -> tuple[Series, Counters]:
        """The columns are in the kernel's Documentation/admin-guide/iostats.rst."""
        _major, _minor, name, *columns = line.split()
        if not (series := self._series(name)):
            return (), ()
        read, written, busy_ms = int(columns[2]), int(columns[6]), int(columns[9])
        return series, (read * _SECTOR_BYTES, written * _SECTOR_BYTES, busy_ms)

    def _lines_from_sysfs(self) -> list[bytes]:
        """Return the lines that /proc/diskstats would have, with 0 in the columns that are not read."""
        import psutil

        with self._procfs.lent_to_psutil():
            disks = psutil.disk_io_counters(perdisk=True, nowrap=False)
        lines = []
        for name, disk in disks.items():
            read, written = disk.read_bytes // _SECTOR_BYTES, disk.write_bytes // _SECTOR_BYTES
            lines.append(f"0 0 {name} 0 0 {read} 0 0 0 {written} 0 0 {disk.busy_time}".encode())
        return lines
