"""Sampling the subjects on a schedule, and containing their failures."""

import itertools
import math
import os
import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from threading import Event, Lock

import numpy as np
import psutil
import structlog

from agent import clock
from agent.block import Block
from agent.errors import SourceError
from agent.sources.base import Source
from agent.sources.host.cpu import Cpu, Load
from agent.sources.host.disk_io import DiskIo
from agent.sources.host.disk_space import DiskSpace
from agent.sources.host.memory import Memory, Swap
from agent.sources.host.network import Network
from agent.sources.host.processes import Processes
from agent.sources.host.selection import Selection
from agent.sources.host.settings import Settings
from agent.sources.host.subject import Samples, Subject
from agent.sources.host.temperature import Temperatures
from agent.sources.roster import Roster
from agent.sources.throttle import Throttle

log = structlog.get_logger()

_FIRST_INTERVAL_S = 1.0
_EXPIRY_SLOW_INTERVALS = 60
_procfs_lock = Lock()  # psutil.PROCFS_PATH is one for the whole process


class HostSource(Source):
    def __init__(self, settings: Settings) -> None:
        self._root = settings.host_root
        self._procfs = settings.procfs or self._root / "proc"
        self._interval_s = settings.interval.total_seconds()
        self._slow_every = max(round(settings.slow_interval / settings.interval), 1)
        self._wanted = Selection(settings.include, settings.exclude)
        expiry_s = _EXPIRY_SLOW_INTERVALS * self._slow_every * self._interval_s
        self._roster = Roster(settings.max_series, expiry_s)
        self._throttle = Throttle()
        self._subjects = [
            Memory(),
            Swap(),
            Load(),
            Cpu(),
            Processes(self._procfs, settings.processes),
            DiskSpace(self._root, settings.mounts, self._wanted),
            DiskIo(),
            Network(),
            Temperatures(self._root / "sys", self._wanted),
        ]

    def blocks(self, stop: Event) -> Generator[Block]:
        if not os.access(self._procfs / "stat", os.R_OK):
            raise SourceError(
                f'cannot read {self._procfs}/stat. Check "host_root" and "procfs", '
                "and that the unit does not set ProcSubset."
            )
        log.info("reading host", root=str(self._root), procfs=str(self._procfs))
        fast = [subject for subject in self._subjects if not subject.slow]
        self._read(self._subjects)  # a rate needs a reading before it
        deadline = time.monotonic() + min(self._interval_s, _FIRST_INTERVAL_S)
        for tick in itertools.count():
            subjects = fast if tick % self._slow_every else self._subjects
            self._prepare(subjects)
            if stop.wait(deadline - time.monotonic()):
                return
            yield self._block(self._read(subjects))
            deadline = next_deadline(deadline, self._interval_s, time.monotonic())

    def _prepare(self, subjects: list[Subject]) -> None:
        for subject in subjects:
            if subject.slow:
                with self._attending(subject):
                    subject.prepare()

    def _read(self, subjects: list[Subject]) -> Samples:
        samples: Samples = {}
        for subject in subjects:
            with self._attending(subject):
                samples |= subject.read(time.monotonic())
        return {name: value for name, value in samples.items() if name in self._wanted}

    @contextmanager
    def _attending(self, subject: Subject) -> Iterator[None]:
        """Point psutil at our procfs, and keep one subject's failure from the others."""
        with _procfs_lock:
            usual, psutil.PROCFS_PATH = psutil.PROCFS_PATH, str(self._procfs)
            try:
                yield
            except Exception as error:  # on an odd /proc, psutil raises anything from KeyError up
                self._throttle.warning(f"cannot read {type(subject).__name__}", error=repr(error))
            finally:
                psutil.PROCFS_PATH = usual

    def _block(self, samples: Samples) -> Block:
        if no_room := self._roster.admit(samples, time.monotonic()):
            self._throttle.warning(
                'series left out: raise "max_series"', first=no_room[0], count=len(no_room)
            )
        names = self._roster.names
        row = [samples.get(name, math.nan) for name in names]
        return Block(names, np.array([clock.now()]), np.array([row], dtype=np.float64))


def next_deadline(deadline: float, interval_s: float, now: float) -> float:
    """Keep to the grid, but start anew after a stall: a rate over a sliver of time is noise."""
    deadline += interval_s
    return deadline if deadline - now >= interval_s / 2 else now + interval_s
