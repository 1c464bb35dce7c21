"""The default set: several detectors over all series, whose findings merge into incidents under a ceiling."""

from agent.engine.default.settings import NAME, Settings
from agent.engine.default.watch import DefaultSet

__all__ = ["NAME", "DefaultSet", "Settings"]
