"""This host's own metrics, one subject a file."""

from agent.sources.host.settings import Settings
from agent.sources.host.source import HostSource

__all__ = ["HostSource", "Settings"]
