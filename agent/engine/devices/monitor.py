"""The device monitor alerts on a device that is overdue, or is said to be offline.

A silence counts only while the device's source is heard. So it is judged at the rows of the other
devices, and a dead source or a stopped agent raises nothing here. Being offline needs no such witness,
and runs on a timer. Each device has at most one episode, which ends when it is heard again.
"""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from edgewatch.agent.block import Block
from edgewatch.agent.engine.devices.device import OFFLINE, SILENT, WITNESSES, WatchedDevice
from edgewatch.agent.engine.devices.reports import Report, ReportReader
from edgewatch.agent.engine.devices.rhythm import LEAST_LIMIT_S
from edgewatch.agent.engine.finding import SILENCE, Finding
from edgewatch.agent.engine.verdicts.anomaly import Precedent
from edgewatch.agent.traits import AVAILABILITY, ONLINE, WAS_OFFLINE, Device, DeviceOf
from edgewatch.detectors.kernels import Vector
from edgewatch.transports.messages.alert import Alert, Ending

_FORGET_S = 30 * 86_400
"""A device is gone after this long. Longer keeps the episode of one that was taken away open for longer."""
_MOST_DEVICES = 10_000
"""A source has at most this many. More would let made-up ids take more memory."""
_PASSING_S = 3600
"""A full source forgets a device with no rhythm after this long. Shorter may forget one that is learning."""
_SCORE = 2.0
"""This makes a warning. A whole source that is lost is critical."""


@dataclass
class _Source:
    """These devices share a source, and so vouch for it to each other."""

    devices: dict[str, WatchedDevice] = field(default_factory=dict)
    heard_at: float | None = None
    """The time of its last row in this run."""
    short_pause_s: float = LEAST_LIMIT_S / WITNESSES
    """A pause of up to this long excuses no device."""
    sweep_at: float = -math.inf
    """No device is overdue or gone before this time."""
    offline_at: dict[str, float] = field(default_factory=dict)
    due_at: float = math.inf
    """No timer of `offline_at` runs out before this time."""
    cleared_at: float = -math.inf

    def make_room(self, now: float) -> None:
        """Forget the devices that passed by, as cars do a radio receiver, and have nothing to alert on."""
        if now - self.cleared_at >= _PASSING_S:
            self.cleared_at = now
            self.devices = {
                name: each
                for name, each in self.devices.items()
                if each.alert
                or min(each.silent_at, each.offline_at) < math.inf
                or now - each.heard_at < _PASSING_S
            }


class DeviceMonitor:
    """It implements `Monitor`. In a replay, the blocks of all sources come under the name ""."""

    name = SILENCE

    def __init__(self, device_of: DeviceOf) -> None:
        self._device_of = device_of
        self._readers: dict[str, ReportReader] = {}
        self._sources: dict[str, _Source] = {}
        self._precedents: dict[tuple[str, str | None], list[Precedent]] = {}

    def silent(self, source: str) -> list[str]:
        """Return the devices of a source that have an open episode."""
        devices = self._sources[source].devices if source in self._sources else {}
        return [name for name, watched in devices.items() if watched.is_open]

    def known(self, source: str) -> set[str]:
        """Return the devices of a source, without its name before theirs."""
        devices = self._sources[source].devices if source in self._sources else {}
        return {name.removeprefix(f"{source}.") for name in devices}

    def feed(self, source: str, block: Block) -> list[Finding]:
        reader = self._readers.get(source) or self._readers.setdefault(source, ReportReader(self._device_of))
        if reader.follow(block):
            self._forget_parents(reader.devices)
            for device in reader.devices:
                if device.interval_s is not None:  # It is polled, so it is missed even if it never answers.
                    self._watch(device, float(block.times[0]))
        if not reader.devices:
            return self._run_timers(source, block.times) if source in self._sources else []
        times = np.maximum.accumulate(block.times)
        findings: list[Finding] = []
        for row, reports in groupby(reader.read(block), itemgetter(0)):
            heard: dict[str, _Source] = {}
            for report in reports:
                if (name := report[1].source) not in heard:
                    heard[name] = self._source(report[1])
                    findings += self._hear(heard[name], times, row)
                if finding := self._take(heard[name], report):
                    findings.append(finding)
            for each in heard.values():
                findings += self._sweep(each, row)
        return findings + self._run_timers(source, times)

    def due_at(self, source: str) -> float:
        return self._sources[source].due_at if source in self._sources else math.inf

    def advance(self, source: str, now: float) -> list[Finding]:
        return self._run_timers(source, np.array([now]))

    def save(self, with_timers: bool) -> dict[str, Any]:
        return {
            name: watched.save()
            for source in self._sources.values()
            for name, watched in source.devices.items()
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        for name, state in saved.items():
            if device := self._named(name):
                self._source(device).devices[name] = WatchedDevice.restored(device, state)

    def could_raise(self, alert: Alert) -> bool:
        return alert.detector == SILENCE and alert.feature in (SILENT, OFFLINE)

    def resume(self, alert: Alert) -> Finding | None:
        device = self._named(alert.series) if self.could_raise(alert) else None
        if not device or not (watched := self._watch(device, alert.time)) or watched.is_open:
            return None
        feature = str(alert.feature)
        return self._open(watched, feature, 0, watched.resume(feature, alert.time, alert.measured or 0.0))

    def set_precedents(self, precedents: Sequence[Precedent]) -> None:
        self._precedents = {}
        for each in precedents:
            self._precedents.setdefault((each.anomaly.series, each.anomaly.feature), []).append(each)
        for source in self._sources.values():
            source.sweep_at = -math.inf
            for watched in source.devices.values():
                self._teach(watched)
                self._set_timer(source, watched)

    def dismiss(self, episode: Hashable) -> Finding:
        assert isinstance(episode, WatchedDevice)
        return self._end(episode, 0, "false-alarm")

    def _named(self, name: str) -> Device | None:
        """Return the device of this name, if the config can still have one."""
        device = self._device_of(name + AVAILABILITY)
        return device if device and device.name == name else None

    def _source(self, device: Device) -> _Source:
        if device.source not in self._sources:
            least_s = min(LEAST_LIMIT_S, device.silence_s or math.inf)
            self._sources[device.source] = _Source(short_pause_s=least_s / WITNESSES)
        return self._sources[device.source]

    def _watch(self, device: Device, now: float) -> WatchedDevice | None:
        """Return a device's state. There is none for a newcomer to a full source."""
        source = self._source(device)
        if device.name not in source.devices and len(source.devices) >= _MOST_DEVICES:
            source.make_room(now)
        if device.name not in source.devices and len(source.devices) < _MOST_DEVICES:
            source.devices[device.name] = watched = WatchedDevice(device, now)
            self._teach(watched)
            source.sweep_at = min(source.sweep_at, watched.silent_at, now + _FORGET_S)
        return source.devices.get(device.name)

    def _forget_parents(self, devices: Sequence[Device]) -> None:
        """Forget a device whose series have all gone to new ones, so that it is not missed."""
        present = {device.name for device in devices}
        for device in devices:
            if device.parent and device.parent not in present:
                known = self._source(device).devices
                if device.name not in known and device.parent in known and not known[device.parent].is_open:
                    del known[device.parent]

    def _teach(self, watched: WatchedDevice) -> None:
        for feature, absences in watched.absences.items():
            absences.precedents = self._precedents.get((watched.device.name, feature), ())
        watched.review()

    def _hear(self, source: _Source, times: Vector, row: int) -> list[Finding]:
        """Bring a source up to the time of a row. Rows that are out of order count as the latest."""
        now, before = float(times[row]), source.heard_at
        if before is None:
            for watched in source.devices.values():
                watched.wake(now)
                self._set_timer(source, watched)
        elif now - before > source.short_pause_s:
            for watched in source.devices.values():
                watched.excuse(now - before)
        source.heard_at = now if before is None else max(now, before)
        return list(self._expire(source, times, now)) if source.due_at <= now else []

    def _take(self, source: _Source, report: Report) -> Finding | None:
        row, device, has_switched, availability = report
        now = source.heard_at or 0.0
        watched = source.devices.get(device.name)
        if watched is None and (availability == WAS_OFFLINE or not (watched := self._watch(device, now))):
            return None
        if availability is None:
            watched.report(now, has_switched)
        elif availability == ONLINE:
            watched.come_online(now)
        elif watched.offline_since is None:
            watched.offline_since = now
        if availability is not None or source.offline_at:
            self._set_timer(source, watched)
        source.sweep_at = min(source.sweep_at, watched.silent_at)
        return self._end(watched, row, "recovered") if watched.is_open and not watched.alert else None

    def _sweep(self, source: _Source, row: int) -> list[Finding]:
        """Alert on the devices that are overdue at a row, and forget those that are gone."""
        now = source.heard_at or 0.0
        if now < source.sweep_at:
            return []
        findings = []
        source.sweep_at = math.inf
        for name, watched in list(source.devices.items()):
            gone_at = max(watched.heard_at, watched.alert[1] if watched.alert else -math.inf) + _FORGET_S
            if watched.silent_at <= now:
                findings.append(self._open(watched, SILENT, row, now))
            elif gone_at <= now and watched.silent_at == watched.offline_at == math.inf:
                findings += [self._end(watched, row, "gone")] if watched.is_open else []
                del source.devices[name]
                continue
            source.sweep_at = min(source.sweep_at, watched.silent_at, max(gone_at, now + LEAST_LIMIT_S))
        return findings

    def _set_timer(self, source: _Source, watched: WatchedDevice) -> None:
        if (due_at := watched.offline_at) < math.inf:
            source.offline_at[watched.device.name] = due_at
            source.due_at = min(source.due_at, due_at)
        else:
            source.offline_at.pop(watched.device.name, None)

    def _run_timers(self, name: str, times: Vector) -> list[Finding]:
        now = float(times[-1])
        sources = [each for key, each in self._sources.items() if name in ("", key) and each.due_at <= now]
        return [finding for source in sources for finding in self._expire(source, times, now)]

    def _expire(self, source: _Source, times: Vector, now: float) -> Iterator[Finding]:
        for name, due_at in list(source.offline_at.items()):
            if due_at <= now:
                del source.offline_at[name]
                if (watched := source.devices.get(name)) and not watched.alert:
                    yield self._open(watched, OFFLINE, int(np.searchsorted(times, due_at)), due_at)
        source.due_at = min(source.offline_at.values(), default=math.inf)

    def _open(self, watched: WatchedDevice, feature: str, row: int, now: float) -> Finding:
        watched.alert, watched.is_open = (feature, now), True
        return Finding(
            row=row,
            time=now if feature == OFFLINE else None,
            episode=watched,
            state="firing",
            detector=SILENCE,
            series=watched.device.name,
            score=_SCORE,
            feature=feature,
            measured=watched.away_s(feature, now),
            usual=watched.usual_s if feature == SILENT else None,
        )

    def _end(self, watched: WatchedDevice, row: int, ended: Ending) -> Finding:
        watched.is_open = False
        name = watched.device.name
        return Finding(row=row, episode=watched, state="resolved", detector=SILENCE, series=name, ended=ended)
