"""This module reads a whole config file."""

import dataclasses
import pkgutil
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from edgewatch.agent.engine import Rule
from edgewatch.agent.engine.silences import Maintenance
from edgewatch.agent.runtime.config import AgentConfig
from edgewatch.agent.runtime.sampler import ConfiguredSource
from edgewatch.agent.settings import AgentSettings
from edgewatch.agent.sources import SOURCES
from edgewatch.agent.sources.common.base import Source
from edgewatch.agent.sources.common.calibrated import Calibrated, Field, find_field
from edgewatch.agent.telemetry.settings import ContextSettings, HomeAssistantSettings, VitalsSettings
from edgewatch.agent.traits import AVAILABILITY, Device, Traits, dotted_device
from edgewatch.collector.comparison.rule import FleetRule
from edgewatch.collector.settings import CollectorSettings, is_url
from edgewatch.config.binding import Location, bind, bind_all, choose_type, require_known
from edgewatch.config.files import read_toml
from edgewatch.config.rules import DEFAULT_SET, bind_fleet_rule, bind_rule
from edgewatch.transports.mqtt.settings import MqttSettings

if TYPE_CHECKING:
    from edgewatch.agent.engine.devices import DeviceMonitor

_SECTIONS = (
    "agent",
    "mqtt",
    "source",
    "detector",
    "maintenance",
    "vitals",
    "context",
    "home_assistant",
    "collector",
)


@dataclass(frozen=True, kw_only=True)
class SourceKeys:
    """Every `[[source]]` takes these keys, whatever its type."""

    type: Annotated[str, "The kind of source."]
    name: Annotated[str | None, "The first part of its series' names. Default: its type."] = None
    silence: Annotated[
        timedelta | None,
        "Alert when it, or a steady device on it, sends nothing for this long. Default: learned.",
    ] = None

    field: Annotated[dict[str, Field], "How to calibrate each field, by its name or a glob."] = (
        dataclasses.field(default_factory=dict)
    )

    def __post_init__(self) -> None:
        if self.silence is not None and not self.silence:
            raise ValueError('"silence" must be above 0')
        if self.name is not None and not re.fullmatch(r"[\w\u0300-\u036f-]{1,64}", self.name):
            raise ValueError('"name" must be 1 to 64 letters, digits, "_" or "-"')


@dataclass(frozen=True)
class SourceConfig:
    """This is one `[[source]]` table, checked but not yet built."""

    source_class: Any
    settings: Any
    location: Location
    common: SourceKeys

    def build(self) -> Source:
        source: Source = self.source_class(self.settings)
        return Calibrated(source, self.common.field) if self.common.field else source

    @property
    def silence_s(self) -> float | None:
        return self.common.silence.total_seconds() if self.common.silence else None

    @cached_property
    def device_of(self) -> Callable[[str], str | None] | None:
        """This names the device of a field, if the source has several."""
        found: Callable[[str], str | None] | None = self.source_class.devices(self.settings)
        return found


@dataclass(frozen=True, kw_only=True)
class Config:
    """This is a whole config file, checked. It serves the agent, the collector and the workbench."""

    location: Location
    agent: AgentSettings
    mqtt: MqttSettings | None
    sources: dict[str, SourceConfig]
    rules: list[Rule]
    maintenance: list[Maintenance]
    vitals: VitalsSettings
    context: ContextSettings
    home_assistant: HomeAssistantSettings | None
    collector: CollectorSettings
    fleet_rules: list[FleetRule]

    def build_sources(self) -> dict[str, Source]:
        """Build the sources, and check what only the daemon needs.

        Those checks wait until now because `replay` may use a config that was made for another box.
        """
        built = {}
        owners = dict[str, str]()
        for name, source in self.sources.items():
            device = getattr(source.settings, "device", None)
            if device and (owner := owners.setdefault(str(device), name)) != name:
                raise source.location.error(
                    f'the source "{owner}" reads {device} too. Give each its own device'
                )
            with source.location.reporting_errors():
                built[name] = source.build()
        return built

    def agent_config(self) -> AgentConfig:
        """Build the sources, and return what the daemon runs."""
        sources = {}
        built = self.build_sources()
        for name, source in built.items():
            each = self.sources[name]
            sources[name] = ConfiguredSource(source, (each.common, each.settings), each.silence_s)
        return AgentConfig(
            agent=self.agent,
            mqtt=self.mqtt,
            sources=sources,
            rules=self.rules,
            maintenance=self.maintenance,
            vitals=self.vitals,
            context=self.context,
            home_assistant=self.home_assistant,
            unit_of=partial(self.unit_of, running=built),
            device_monitor=partial(self._device_monitor, built),
        )

    def _device_monitor(self, running: Mapping[str, Source]) -> "DeviceMonitor | None":
        if not any(source.device_of for source in self.sources.values()):
            return None
        from edgewatch.agent.engine.devices import DeviceMonitor

        return DeviceMonitor(partial(self.device_of, running=running))

    def unit_of(self, series: str, running: Mapping[str, Source] | None = None) -> str | None:
        """Return the unit in the config, or else the one that a `running` source was sent."""
        fields = _fields_of(self.sources, series)
        if unit := next((field.unit for field in fields if field.unit), None):
            return unit
        name, _, field = series.partition(".")
        found = running[name].discoveries if running and name in running else None
        return found.units.get(field) if found and not any(each.converts for each in fields) else None

    def device_of(self, series: str, running: Mapping[str, Source] | None = None) -> Device | None:
        """Return the device of a series of one of the sources. A `running` one may have found it by ids."""
        name, _, field = series.partition(".")
        source = self.sources.get(name)
        if not source or not source.device_of:
            return None
        device = source.device_of(field)
        found = running[name].discoveries if running else None
        if found and (own := found.devices.get(field, device)) != device:
            return Device(f"{name}.{own}", name, source.silence_s, parent=device and f"{name}.{device}")
        if not device:
            return None
        interval = getattr(source.settings, "interval", None)
        return Device(f"{name}.{device}", name, source.silence_s, interval and interval.total_seconds())

    def recorded_device_of(self, column: str) -> Device | None:
        """Return the device of a recording's column, which may lack a source's name."""
        if column.partition(".")[0] in self.sources:
            return self.device_of(column)
        return Device(name) if (name := dotted_device(column)) else None

    @property
    def source_brokers(self) -> dict[str, MqttSettings]:
        """These are the brokers of the `mqtt` sources, by the source's name."""
        return {name: s.settings.broker() for name, s in self.sources.items() if s.common.type == "mqtt"}

    @property
    def database(self) -> Path | str:
        """The collector's database is a file, or the URL of a PostgreSQL server."""
        if not (named := self.collector.database):
            return self.agent.folder / "collector.db"
        return named if is_url(named) else self.location.resolve(named)


def load_config(path: Path | None) -> Config:
    """Read a config. With no file, the default set watches this host and alerts go to stdout."""
    if path is None:
        return bind_config({}, Location("the default config", Path()))
    return bind_config(read_toml(path), Location(str(path), path.absolute().parent))


def load_agent_settings(path: Path | None) -> AgentSettings:
    """Only [agent] is read: the rest may name secrets and files that are for the service alone."""
    if path is None:
        return AgentSettings()
    settings: AgentSettings = _section(
        AgentSettings, read_toml(path), "agent", Location(str(path), path.absolute().parent)
    )
    return settings


def bind_config(table: dict[str, Any], location: Location) -> Config:
    require_known(table, _SECTIONS, location)
    sources: dict[str, SourceConfig] = {}
    for entry, entry_location in _entries(table, "source", "host", location):
        type_name = choose_type(entry, SOURCES, entry_location)
        entry_location = Location(f"{entry_location.label} ({type_name})", entry_location.folder)
        common, settings = bind_all([SourceKeys, source_settings(type_name)], entry, entry_location)
        if (name := common.name or type_name) in sources:
            raise entry_location.error(f'another source is named "{name}". Give each its own "name"')
        sources[name] = SourceConfig(
            pkgutil.resolve_name(SOURCES[type_name]), settings, entry_location, common
        )
    collector = _section(CollectorSettings, table, "collector", location)
    return Config(
        location=location,
        agent=_section(AgentSettings, table, "agent", location),
        mqtt=_section(MqttSettings, table, "mqtt", location) if "mqtt" in table else None,
        sources=sources,
        rules=[
            dataclasses.replace(bind_rule(entry, entry_location), traits_of=partial(_traits_of, sources))
            for entry, entry_location in _entries(table, "detector", DEFAULT_SET, location)
        ],
        maintenance=[bind(Maintenance, *entry) for entry in _entries(table, "maintenance", None, location)],
        vitals=_section(VitalsSettings, table, "vitals", location),
        context=_section(ContextSettings, table, "context", location),
        home_assistant=_section(HomeAssistantSettings, table, "home_assistant", location)
        if "home_assistant" in table
        else None,
        collector=collector,
        fleet_rules=[
            bind_fleet_rule(entry, location.within(f"collector.detector {number}"))
            for number, entry in enumerate(collector.detector, 1)
        ],
    )


def _fields_of(sources: dict[str, SourceConfig], series: str) -> list[Field]:
    """Return the `[source.field.NAME]` tables that fit a series, then what its protocol says of it.

    A recording's columns may lack a source's name. They then go by the fields of any source.
    """
    name, _, field = series.partition(".")
    if name in sources:
        found = [find_field(sources[name].common.field, field)]
        source = sources[name]
        if meaning := source.source_class.meaning(source.settings, field):
            is_rescaled = found[0] is not None and found[0].converts
            found.append(Field(unit=None if is_rescaled else meaning.unit, kind=meaning.kind))
    else:
        found = [find_field(source.common.field, series) for source in sources.values()]
    return [each for each in found if each]


def _traits_of(sources: dict[str, SourceConfig], series: str) -> Traits:
    """Return what the config and the source declare about a series."""
    name, _, field = series.partition(".")
    kind = next((each.kind for each in _fields_of(sources, series) if each.kind), None)
    if series.endswith(AVAILABILITY):  # The device monitor judges it.
        kind = "ignore"
    if name in sources:
        source = sources[name]
        may_be_quiet = source.device_of is not None and not source.source_class.recorded
        return Traits(name, kind, source.source_class.least_change(field), may_be_quiet)
    return Traits(kind=kind)


def source_settings(type_name: str) -> Any:
    return sys.modules[pkgutil.resolve_name(SOURCES[type_name]).__module__].Settings


def _section(cls: Any, table: dict[str, Any], name: str, location: Location) -> Any:
    if not isinstance(section := table.get(name, {}), dict):
        raise location.error(f'"{name}" must be one table. Write [{name}] above its keys, in single brackets')
    return bind(cls, section, location.within(f"[{name}]"))


def _entries(
    table: dict[str, Any], name: str, default: str | None, location: Location
) -> Iterator[tuple[dict[str, Any], Location]]:
    entries = table.get(name, [{"type": default}] if default else [])
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise location.error(f'"{name}" must be a list of tables. Write [[{name}]], in double brackets')
    for number, entry in enumerate(entries, 1):
        yield entry, location.within(f"{name} {number}")
