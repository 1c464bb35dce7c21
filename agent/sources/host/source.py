"""The `host` source samples each group of metrics on a schedule.

A group that fails does not stop the others.
"""

import itertools
import os
import time
from collections.abc import Generator, Iterator
from contextlib import closing
from threading import Event

import structlog

from edgewatch.agent.block import Block
from edgewatch.agent.errors import SourceError
from edgewatch.agent.sources.common.base import Source
from edgewatch.agent.sources.common.expiring_names import ExpiringNames
from edgewatch.agent.sources.common.polling import one_row
from edgewatch.agent.sources.common.throttle import LogThrottle
from edgewatch.agent.sources.host import least_changes
from edgewatch.agent.sources.host.cpu import Cpu, Load
from edgewatch.agent.sources.host.disk_io import DiskIo
from edgewatch.agent.sources.host.disk_space import DiskSpace
from edgewatch.agent.sources.host.memory import Memory, Swap
from edgewatch.agent.sources.host.metric_group import MetricGroup, Samples
from edgewatch.agent.sources.host.network import Network
from edgewatch.agent.sources.host.processes import Processes
from edgewatch.agent.sources.host.procfs import Procfs
from edgewatch.agent.sources.host.selection import Selection
from edgewatch.agent.sources.host.settings import Settings
from edgewatch.agent.sources.host.temperature import Temperatures

log = structlog.get_logger()

_FIRST_PROBES_S = 0.5
"""The first block waits this long for probes. Longer lets it name slower disks, but delays the start."""
_EXPIRY_SLOW_INTERVALS = 60
"""A series is forgotten after this many slow intervals without a sample.

Fewer frees its room sooner, but forgets a device that is only briefly away.
"""


class HostSource(Source):
    """This source yields one row each `interval`. Slow groups are NaN between their readings."""

    least_change = staticmethod(least_changes.least_change)

    def __init__(self, settings: Settings) -> None:
        self._root = settings.host_root
        self._procfs = procfs = Procfs(settings.procfs or self._root / "proc")
        self._interval_s = settings.interval.total_seconds()
        self._slow_every = max(round(settings.slow_interval / settings.interval), 1)
        self._wanted = Selection(settings.include, settings.exclude)
        expiry_s = _EXPIRY_SLOW_INTERVALS * self._slow_every * self._interval_s
        self._series = ExpiringNames(settings.max_series, expiry_s)
        self._throttle = LogThrottle()
        self._offered: set[str] = set()
        self._groups = [
            Memory(procfs),
            Swap(procfs),
            Load(),
            Cpu(procfs),
            Processes(procfs, settings.processes),
            DiskSpace(procfs, self._root, settings.mounts, self._wanted),
            DiskIo(procfs, self._wanted),
            Network(procfs, self._wanted),
            Temperatures(self._root / "sys", self._wanted),
        ]

    def blocks(self, stop: Event) -> Generator[Block]:
        """Yield the first block at once. It names the rates too, though they need a second reading."""
        folder = self._procfs.folder
        if not os.access(f"{folder}/stat", os.R_OK):
            raise SourceError(
                f'cannot read {folder}/stat. Check "host_root" and "procfs", '
                "and that the unit does not set ProcSubset."
            )
        log.info("reading host", root=str(self._root), procfs=folder)
        with closing(self._procfs):
            yield from self._sample_until(stop)

    def _sample_until(self, stop: Event) -> Iterator[Block]:
        fast = [group for group in self._groups if not group.slow]
        self._prepare()
        probe_deadline = time.monotonic() + min(self._interval_s, _FIRST_PROBES_S)
        for group in self._groups:
            group.wait(probe_deadline)
        deadline = time.monotonic()
        for tick in itertools.count():
            if stop.wait(deadline - time.monotonic()):
                return
            yield self._sample(fast if tick % self._slow_every else self._groups)
            deadline = next_deadline(deadline, self._interval_s, time.monotonic())
            if (tick + 1) % self._slow_every == 0:
                self._prepare()

    def _prepare(self) -> None:
        self._procfs.close()  # Reopening finds a file that was mounted anew, as when lxcfs restarts.
        for group in self._groups:
            try:
                group.prepare()
            except Exception as error:
                self._warn(group, error)

    def _sample(self, groups: list[MetricGroup]) -> Block:
        samples: Samples = {}
        for group in groups:
            try:
                samples |= group.read(time.monotonic())
            except Exception as error:  # An odd /proc can cause anything from KeyError up.
                self._warn(group, error)
        if groups is self._groups or not self._offered.issuperset(samples):
            self._admit_series(samples)
        return one_row(self._series.names, samples)

    def _admit_series(self, samples: Samples) -> None:
        """Update the list of series.

        This runs for a new name, and each slow interval so that none expires.
        """
        self._offered = set(samples)
        wanted = [name for name in samples if name in self._wanted]
        if no_room := self._series.admit(wanted, time.monotonic()):
            self._throttle.warning(
                'series left out: raise "max_series"', first=no_room[0], count=len(no_room)
            )

    def _warn(self, group: MetricGroup, error: Exception) -> None:
        self._throttle.warning(f"cannot read {type(group).__name__}", error=repr(error))


def next_deadline(deadline: float, interval_s: float, now: float) -> float:
    """Keep to the grid, but start anew after a stall: a rate over a sliver of time is noise."""
    deadline += interval_s
    return deadline if deadline - now >= interval_s / 2 else now + interval_s
