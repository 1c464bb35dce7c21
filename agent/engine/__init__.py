"""The engine: blocks in, alerts out. It does no I/O and reads no clock, so a recording replays exactly."""

from agent.engine.engine import Engine, Raised
from agent.engine.rule import Rule

__all__ = ["Engine", "Raised", "Rule"]
