"""This module writes the reference of config keys. Run it as `python -m edgewatch.config.reference`."""

import dataclasses
import json
import pkgutil
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from edgewatch.agent.engine import auto
from edgewatch.agent.engine.silences import Maintenance
from edgewatch.agent.settings import AgentSettings
from edgewatch.agent.sources import SOURCES
from edgewatch.agent.sources.common.calibrated import Field
from edgewatch.agent.sources.modbus.settings import Register
from edgewatch.agent.telemetry.settings import ContextSettings, HomeAssistantSettings, VitalsSettings
from edgewatch.collector.forward_settings import Forward, HeartbeatSettings
from edgewatch.collector.settings import CauseSettings, CollectorSettings, IncidentSettings
from edgewatch.config.config import SourceKeys, source_settings
from edgewatch.config.rules import ConfirmKeys, DetectorKeys, FeatureKeys, FleetDetectorKeys, WithinKeys
from edgewatch.config.schema import describe, format_duration, keys
from edgewatch.detectors import DETECTORS
from edgewatch.detectors.core import episodes
from edgewatch.transports.mqtt.settings import MqttSettings

_HEAD = """\
# Config keys

Every key of the config file. [Configuration](config.md) explains how they fit together.
`make docs` writes this page from the settings in the code.
"""


def page() -> str:
    sections: list[tuple[str, list[Any]]] = [
        ("## `[agent]`", [AgentSettings]),
        ("## `[mqtt]`", [MqttSettings]),
        ("## `[vitals]`", [VitalsSettings]),
        ("## `[context]`", [ContextSettings]),
        ("## `[home_assistant]`", [HomeAssistantSettings]),
        ("## `[collector]`", [CollectorSettings]),
        ("### `[[collector.forward]]`", [Forward]),
        ("### `[collector.heartbeat]`", [HeartbeatSettings]),
        ("### `[collector.incidents]`", [IncidentSettings]),
        ("### `[collector.causes]`", [CauseSettings]),
        (
            "### `[[collector.detector]]`\n\nIt also takes the episode keys and its method's.",
            [FleetDetectorKeys],
        ),
        ("## `[[maintenance]]`", [Maintenance]),
        ("## `[[source]]`", [SourceKeys]),
        ("### `[source.field.NAME]`", [Field]),
        *((f"### `{name}`", [source_settings(name)]) for name in SOURCES),
        ("### A register of `modbus`", [Register]),
        ("## `[[detector]]`", [DetectorKeys, FeatureKeys, episodes.Settings, ConfirmKeys, WithinKeys]),
        ("### `auto`\n\nIt takes no `features` and no episode keys.", [auto.Settings]),
        *((f"### `{name}`", [pkgutil.resolve_name(where).Settings]) for name, where in DETECTORS.items()),
    ]
    return _HEAD + "".join(
        f"\n{title}\n\n" + "\n".join(_table(classes)) + "\n" for title, classes in sections
    )


def _table(classes: list[Any]) -> Iterator[str]:
    yield from ("| Key | Value | Default | Meaning |", "|---|---|---|---|")
    for key in (key for cls in classes for key in keys(cls)):
        cells = f"`{key.name}`", describe(key.hint).replace(" in quotes", ""), _default(key.default), key.help
        yield f"| {' | '.join(cell.replace('|', chr(92) + '|') for cell in cells)} |"


def _default(value: Any) -> str:
    if value is dataclasses.MISSING:
        return "required"
    if value in (None, (), {}) or dataclasses.is_dataclass(value):
        return ""
    return f"`{json.dumps(value, default=lambda v: format_duration(v) if type(v) is timedelta else str(v))}`"


if __name__ == "__main__":
    print(page(), end="")
