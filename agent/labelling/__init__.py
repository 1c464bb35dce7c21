"""Verdicts on past alerts and times, which teach the `signature` detectors of a running agent."""

from agent.labelling.teacher import Teacher

__all__ = ["Teacher"]
