"""Writes the reference of config keys from the settings: `python -m edgewatch.config.reference`."""

import dataclasses
import json
import pkgutil
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from agent.engine import default
from agent.settings import AgentSettings
from agent.silences import Maintenance
from agent.sources import SOURCES
from agent.sources.calibrated import Field
from agent.sources.modbus.settings import Register
from agent.telemetry.settings import ContextSettings, HomeAssistantSettings, VitalsSettings
from collector.settings import CollectorSettings, Forward, IncidentSettings
from detectors import DETECTORS, episodes
from edgewatch.config.config import SourceHead, source_settings
from edgewatch.config.rules import Common, Confirming, Filtering, FleetCommon, Within
from edgewatch.config.schema import describe, format_duration, keys
from transports.settings import MqttSettings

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
        ("### `[collector.incidents]`", [IncidentSettings]),
        ("### `[[collector.detector]]`\n\nIt also takes the episode keys and its method's.", [FleetCommon]),
        ("## `[[maintenance]]`", [Maintenance]),
        ("## `[[source]]`", [SourceHead]),
        ("### `[source.field.NAME]`", [Field]),
        *((f"### `{name}`", [source_settings(name)]) for name in SOURCES),
        ("### A register of `modbus`", [Register]),
        ("## `[[detector]]`", [Common, Filtering, episodes.Settings, Confirming, Within]),
        ("### `auto`\n\nIt takes no `features` and no episode keys.", [default.Settings]),
        *((f"### `{name}`", [pkgutil.resolve_name(where).Settings]) for name, where in DETECTORS.items()),
    ]
    return _HEAD + "".join(f"\n{title}\n\n" + "\n".join(_table(kinds)) + "\n" for title, kinds in sections)


def _table(kinds: list[Any]) -> Iterator[str]:
    yield from ("| Key | Value | Default | Meaning |", "|---|---|---|---|")
    for key in (key for kind in kinds for key in keys(kind)):
        cells = f"`{key.name}`", describe(key.hint).replace(" in quotes", ""), _default(key.default), key.help
        yield f"| {' | '.join(cell.replace('|', chr(92) + '|') for cell in cells)} |"


def _default(value: Any) -> str:
    if value is dataclasses.MISSING:
        return "required"
    if value in (None, (), {}):
        return ""
    return f"`{json.dumps(value, default=lambda v: format_duration(v) if type(v) is timedelta else str(v))}`"


if __name__ == "__main__":
    print(page(), end="")
