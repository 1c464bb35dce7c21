"""The daemon is given its config in this form, with every source already built."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from edgewatch.agent.engine import Rule
from edgewatch.agent.engine.silences import Maintenance
from edgewatch.agent.runtime.sampler import ConfiguredSource
from edgewatch.agent.settings import AgentSettings
from edgewatch.agent.telemetry.settings import ContextSettings, HomeAssistantSettings, VitalsSettings
from edgewatch.transports.mqtt.settings import MqttSettings

if TYPE_CHECKING:
    from edgewatch.agent.engine.devices import DeviceMonitor


@dataclass(frozen=True, kw_only=True)
class AgentConfig:
    """This is the part of a config that the daemon runs. A reload replaces it whole."""

    agent: AgentSettings
    mqtt: MqttSettings | None
    sources: Mapping[str, ConfiguredSource]
    rules: Sequence[Rule]
    maintenance: Sequence[Maintenance]
    vitals: VitalsSettings
    context: ContextSettings
    home_assistant: HomeAssistantSettings | None
    unit_of: Callable[[str], str | None]
    device_monitor: Callable[[], "DeviceMonitor | None"] = lambda: None
    """This makes the monitor that watches each device for silence."""
