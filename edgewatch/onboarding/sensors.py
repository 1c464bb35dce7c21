"""This module drafts the `sysfs` and `mqtt` sources, by running each for a moment."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from threading import Event, Thread
from typing import Any

from edgewatch.agent.sources.common.base import Source
from edgewatch.agent.sources.sysfs import source as sysfs
from edgewatch.agent.sources.sysfs.discovery import discover, is_glob
from edgewatch.agent.sources.sysfs.readings import unit_of
from edgewatch.agent.traits import AVAILABILITY
from edgewatch.onboarding.draft import Draft, UnreadableError, Value
from edgewatch.onboarding.names import field_names, split_unit

SYS = Path("/sys")

_KNOWN = {
    "thermometer": "bus/w1/devices/*/w1_slave",
    "adc": "bus/iio/devices/iio:device*/in_*_raw",
    "iio": "bus/iio/devices/iio:device*/in_*_input",
    "humidity": "class/hwmon/hwmon*/humidity*_input",
    "voltage": "class/hwmon/hwmon*/in*_input",
    "current": "class/hwmon/hwmon*/curr*_input",
    "power": "class/hwmon/hwmon*/power*_input",
    "fan": "class/hwmon/hwmon*/fan*_input",
}
"""The temperatures of hwmon are left out, since the `host` source has them."""
_MOST_SERIES = 5000
_ENOUGH_S = 3.0
"""Listening to a broker ends this long after the last new series. Longer finds more slow devices."""


def find_sysfs() -> dict[str, Path]:
    """Return a glob for each kind of sensor that this box has, by a name for it."""
    return {name: SYS / pattern for name, pattern in _KNOWN.items() if discover(name, SYS / pattern)}


def name_files(paths: Sequence[Path]) -> dict[str, Path]:
    """Name each path or glob after its last part."""
    labels = ("thermometer" if path.name == "w1_slave" else path.name[:24] for path in paths)
    names = field_names(
        label.replace("*", "").removesuffix("_input").removesuffix("_raw") for label in labels
    )
    return {name: path.absolute() for name, path in zip(names, paths, strict=True)}


def read_sysfs(files: Mapping[str, Path]) -> Draft:
    """Read the files once, or raise `SourceError`."""
    draft = Draft(keys={"type": "sysfs", "files": {name: str(path) for name, path in files.items()}})
    with closing(sysfs.SysfsSource(sysfs.Settings(files=dict(files))).blocks(Event())) as blocks:
        block = next(blocks)
    draft.values = dict(zip(block.names, block.values[0].tolist(), strict=True))
    for name, pattern in files.items():
        units = {field: unit_of(path) for field, path in discover(name, pattern).items()}
        if is_glob(pattern) and len(set(units.values())) == 1:  # A sensor that is added later gets it too.
            units = {f"{name}.*": units.popitem()[1]}
        draft.units |= {field: unit for field, unit in units.items() if unit}
    return draft


def listen_mqtt(url: str, filters: Sequence[str], login: Mapping[str, Any], span_s: float) -> Draft:
    """Return a draft of what comes under these topic filters, or raise `UnreadableError` or `SourceError`."""
    from edgewatch.agent.sources.mqtt import MqttSource
    from edgewatch.agent.sources.mqtt.settings import Settings

    words = ([level for level in each.split("/") if level not in ("+", "#", "")] for each in filters)
    names = field_names((levels or ["topic"])[-1][:24] for levels in words)
    topics = dict(zip(names, filters, strict=True))
    source = MqttSource(
        Settings(url=url, topics=topics, max_series=_MOST_SERIES, max_ids=_MOST_SERIES, **login)
    )
    values = _sample(source, span_s)
    if not values:
        what = f"{source.skipped} messages, but none held a number" if source.skipped else "nothing new"
        raise UnreadableError(
            f"{url} sent {what} under {', '.join(filters)}.",
            'Try a wider --topic, such as "#", or listen for longer, as with --for 5m.',
            *(
                ['For payloads of another kind, write the source by hand, with a "format".']
                if source.skipped
                else []
            ),
        )
    keys: dict[str, Value] = {"type": "mqtt", "url": url, **{key: str(value) for key, value in login.items()}}
    if 2 * len(values) > Settings.max_series:  # This leaves room for as many again.
        keys |= dict.fromkeys(("max_series", "max_ids"), 2 * len(values))
    units = {last: unit for name in values if (unit := split_unit(last := name.rpartition(".")[2])[1])}
    return Draft(
        keys={**keys, "topics": topics},
        units=units,
        values=values,
        sent_units=source.discoveries.units if source.discoveries else {},
        notes=["Devices that publish later under these topics are watched too."],
    )


def _sample(source: Source, span_s: float) -> dict[str, float]:
    """Return the latest values, once no new series has come for a while."""
    values = dict[str, float]()
    stop = Event()
    last_moment = deadline = time.monotonic() + span_s

    def stop_in_time() -> None:
        while time.monotonic() < deadline and not stop.wait(0.1):
            pass
        stop.set()

    Thread(target=stop_in_time, daemon=True).start()
    try:
        for block in source.blocks(stop):
            known = set(values)
            values = {name: values[name] for name in block.names if name in values}  # Ids may rename some.
            for row in block.values.tolist():
                samples = zip(block.names, row, strict=True)
                values |= {n: v for n, v in samples if not (math.isnan(v) or n.endswith(AVAILABILITY))}
            if values.keys() - known:
                deadline = min(last_moment, time.monotonic() + _ENOUGH_S)
    finally:
        stop.set()
    return values
