"""What a config asks the daemon to do."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from agent.engine import Rule
from agent.sampler import Feed
from agent.settings import AgentSettings
from agent.silences import Maintenance
from agent.telemetry.settings import ContextSettings, HomeAssistantSettings, VitalsSettings
from transports.settings import MqttSettings


@dataclass(frozen=True, kw_only=True)
class Plan:
    agent: AgentSettings
    mqtt: MqttSettings | None
    feeds: Mapping[str, Feed]
    rules: Sequence[Rule]
    maintenance: Sequence[Maintenance]
    vitals: VitalsSettings
    context: ContextSettings
    home_assistant: HomeAssistantSettings | None
    unit_of: Callable[[str], str | None]
