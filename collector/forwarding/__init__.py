"""Passes stored alerts on to Alertmanager and to webhooks."""

from collector.forwarding.forwarder import forwarding

__all__ = ["forwarding"]
