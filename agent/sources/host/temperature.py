"""This group reads temperatures from sysfs, in degrees Celsius.

`psutil.sensors_temperatures` reads every sensor on each call, which can take seconds and wakes drives.
Here the sensors are found once, and only the wanted ones are read, through a probe.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from edgewatch.agent.sources.common.naming import safe_name
from edgewatch.agent.sources.common.one_wire import HWMON_NAME, degrees
from edgewatch.agent.sources.host.metric_group import MetricGroup, Samples
from edgewatch.agent.sources.host.probe import Probe
from edgewatch.agent.sources.host.selection import Selection


class _Sensor(NamedTuple):
    chip: str
    label: str
    channel: str
    file: Path
    fault: Path | None
    """This file holds 1 while the reading is not to be trusted, as when a diode has come loose."""

    @property
    def series(self) -> str:
        return f"temp.{safe_name(self.chip)}.{safe_name(self.label)}".lower()

    def read(self) -> float:
        """Return degrees Celsius, or raise `ValueError`."""
        if self.fault and _text(self.fault) == "1":
            raise ValueError("the chip reports a fault")
        thousandths = int(_text(self.file))
        return degrees(thousandths, self.file) if self.chip.startswith(HWMON_NAME) else thousandths / 1000


class Temperatures(MetricGroup):
    """This group gives `temp.<chip>.<label>` for each wanted sensor."""

    slow = True

    def __init__(self, sysfs: Path, wanted: Selection) -> None:
        self._sysfs = sysfs
        self._wanted = wanted
        self._probe = Probe(self._measure)
        self._present = True  # Sensors are assumed until the probe has looked.

    def prepare(self) -> None:
        if self._present:
            self._probe.start()

    def wait(self, deadline: float) -> None:
        self._probe.wait(deadline)

    def read(self, now: float) -> Samples:
        return self._probe.collect()

    def _measure(self) -> Samples:
        samples = {}
        self._present = bool(self._sensors)
        for name, sensor in self._sensors.items():
            with suppress(ValueError):
                samples[name] = sensor.read()
        return samples

    @cached_property
    def _sensors(self) -> dict[str, _Sensor]:
        # Most thermal zones are listed under hwmon too, so they serve only where it has nothing.
        return self._choose([*_hwmon(self._sysfs)]) or self._choose([*_thermal_zones(self._sysfs)])

    def _choose(self, sensors: list[_Sensor]) -> dict[str, _Sensor]:
        """Name the wanted sensors. Those of one chip that share a label get their channel too."""
        uses = Counter(sensor.series for sensor in sensors)
        named = {
            each.series if uses[each.series] == 1 else f"{each.series}_{each.channel}": each
            for each in sensors
        }
        return {name: sensor for name, sensor in named.items() if name in self._wanted}


def _hwmon(sysfs: Path) -> Iterator[_Sensor]:
    """Yield each sensor. The folders' numbers change from boot to boot, so they are a last resort in names.

    An old driver keeps its files in `device`.
    """
    folders = sorted(sysfs.glob("class/hwmon/hwmon*"))
    names = [_text(folder / "name") or _text(folder / "device/name") for folder in folders]
    names = _told_apart(names, map(_device, folders))
    names = _told_apart(names, (folder.name for folder in folders))
    for folder, chip in zip(folders, names, strict=True):
        for file in sorted(folder.glob("temp*_input")) or sorted(folder.glob("device/temp*_input")):
            channel = file.name.removesuffix("_input")
            label = _text(file.with_name(f"{channel}_label")) or channel
            fault = file.with_name(f"{channel}_fault")
            yield _Sensor(chip, label, channel, file, fault if fault.exists() else None)


def _device(folder: Path) -> str:
    return (folder / "device").resolve().name if (folder / "device").exists() else folder.name


def _told_apart(chips: list[str], marks: Iterable[str]) -> list[str]:
    """Add its mark to the name of each chip that has a twin."""
    return [
        chip if chips.count(chip) == 1 else mark if mark.startswith(chip) else f"{chip}_{mark}"
        for chip, mark in zip(chips, marks, strict=True)
    ]


def _thermal_zones(sysfs: Path) -> Iterator[_Sensor]:
    for folder in sorted(sysfs.glob("class/thermal/thermal_zone*")):
        zone = folder.name.removeprefix("thermal_")
        yield _Sensor(_text(folder / "type"), zone, zone, folder / "temp", None)


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace").strip()
    except OSError:
        return ""
