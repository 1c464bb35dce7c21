"""This group reads how full each filesystem is. Any of them can hang, so each has its own probe."""

import os
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from edgewatch.agent.sources.common.naming import checksummed_name, safe_name
from edgewatch.agent.sources.common.throttle import LogThrottle
from edgewatch.agent.sources.host.metric_group import MetricGroup, Samples, percent
from edgewatch.agent.sources.host.probe import Probe
from edgewatch.agent.sources.host.procfs import Procfs
from edgewatch.agent.sources.host.selection import Selection

_IMAGES = {"squashfs", "erofs", "cramfs", "romfs", "iso9660", "udf"}
_IMAGES |= {"fuse.squashfuse", "fuse.squashfuse_ll", "fuse.snapfuse", "fuse.erofsfuse", "fuse.fuseiso"}
"""These filesystems are built to fit their contents, so they are always full and never fill."""
_LOCAL_WITHOUT_DEVICE = {"zfs", "ubifs", "jffs2"}
_CONTAINER_PLUMBING = ("/etc/", "/dev/", "/var/lib/docker/", "/var/lib/containers/", "/var/lib/kubelet/")
_OUT_OF_REACH = (PermissionError, FileNotFoundError)
"""These errors come from a sandbox or an unmount. Any other, such as ESTALE or EIO, is the mount's fault."""


class _Mount(NamedTuple):
    device: str
    fstype: str


class DiskSpace(MetricGroup):
    """This group watches `/`, the local disks and the named mounts, and follows the mount table."""

    slow = True

    def __init__(self, procfs: Procfs, root: Path, named: Iterable[str], wanted: Selection) -> None:
        self._procfs = procfs
        self._root = root.resolve()
        self._named = {str(Path(point)) for point in named}
        self._wanted = wanted
        self._table: bytes | None = None
        self._probes: dict[tuple[str, str], Probe] = {}
        self._read_only: set[str] = set()
        """These disks are left out until they can be written."""
        self._throttle = LogThrottle()

    def prepare(self) -> None:
        if (table := self._procfs.read("self/mounts")) != self._table or self._read_only:
            self._choose(_mounts(table, self._root))
            self._table = table
        for probe in self._probes.values():
            probe.start()
        if hung := [point for (point, _), probe in self._probes.items() if probe.hung]:
            self._throttle.warning("mount does not answer", mounts=hung)

    def wait(self, deadline: float) -> None:
        for probe in self._probes.values():
            probe.wait(deadline)

    def read(self, now: float) -> Samples:
        samples: Samples = {}
        for (point, name), probe in self._probes.items():
            samples |= probe.collect()
            error = probe.error
            is_broken = error is not None and not isinstance(error, _OUT_OF_REACH)
            if error and (is_broken or point in self._named):
                self._throttle.warning("mount cannot be read", mount=point, cause=error.strerror)
            if point in self._named:
                samples[f"disk.{name}.hung"] = float(probe.hung or is_broken)
        return samples

    def _choose(self, mounts: dict[str, _Mount]) -> None:
        images = {point for point, mount in mounts.items() if mount.fstype in _IMAGES}
        disks = {"/", *_local_disks(mounts)} - images - self._named
        # A disk that turns read-only while it is watched has a fault, perhaps that it is full, and stays.
        self._read_only = (disks & self._read_only_points()) - {point for point, _ in self._probes}
        points = (disks - self._read_only) | (self._named & {"/", *mounts})
        self._probes = {
            (point, name): self._probes.get((point, name))
            or Probe(partial(_usage, self._root / point.lstrip("/"), name, point in images))
            for point, name in _names(points).items()
            if f"disk.{name}.percent" in self._wanted
        }

    def _read_only_points(self) -> set[str]:
        """Return where the filesystem itself is read-only, as an ext4 image under dm-verity is.

        A sandbox marks every mount `ro`, in the mount table and in `statvfs`. Only the last field of
        `mountinfo` has the filesystem's own options.
        """
        try:
            lines = [line.split(b" ") for line in self._procfs.read("self/mountinfo").splitlines()]
        except OSError:
            return set()
        options = {_host_path(_unescape(fields[4]), self._root): fields[-1] for fields in lines}
        return {point for point, given in options.items() if point and given.split(b",")[0] == b"ro"}


def _mounts(table: bytes, root: Path) -> dict[str, _Mount]:
    """Return what is mounted under `root`, by the host's path. A later mount hides an earlier one."""
    mounts = {}
    for line in table.split(b"\n")[:-1]:
        device, point, fstype = map(_unescape, line.split(b" ")[:3])
        if path := _host_path(point, root):
            mounts[path] = _Mount(device, fstype)
    return mounts


def _host_path(point: str, root: Path) -> str | None:
    """Return a mount point as the host sees it, or None if it is not under `root`."""
    prefix, point = f"{root}/".replace("//", "/"), point.rstrip("/") + "/"
    return "/" + point.removeprefix(prefix).rstrip("/") if point.startswith(prefix) else None


def _unescape(field: bytes) -> str:
    """The kernel writes white space and backslashes in octal."""
    return os.fsdecode(re.sub(rb"\\([0-3][0-7]{2})", lambda code: bytes([int(code[1], 8)]), field))


def _usage(path: Path, name: str, is_image: bool) -> Samples:
    """Count as `df` does: the blocks reserved for root are neither used nor free."""
    disk = os.statvfs(path)
    used = disk.f_blocks - disk.f_bfree
    return (
        {f"disk.{name}.percent": percent(used, used + disk.f_bavail)}
        if disk.f_blocks and not is_image
        else {}
    )


def _local_disks(mounts: dict[str, _Mount]) -> Iterable[str]:
    """Return the shortest mount point of each local disk; the others are bind mounts or subvolumes."""
    points: dict[str, str] = {}
    for point in sorted(mounts, key=len):
        device, fstype = mounts[point]
        local = device.startswith("/dev/") or fstype in _LOCAL_WITHOUT_DEVICE
        if local and fstype not in _IMAGES and not point.startswith(_CONTAINER_PLUMBING):
            points.setdefault(device, point)
    return points.values()


def _names(points: Iterable[str]) -> dict[str, str]:
    """Give each mount point a name of its own: `/` is `root`, so `/root` cannot be."""
    names: dict[str, str] = {}
    for point in sorted(points):
        name = safe_name(point[1:] or "root")
        names[point] = checksummed_name(point[1:]) if name in names.values() else name
    return names
