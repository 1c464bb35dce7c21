"""This module tells an outside dead-man's switch that the collector works, for as long as it does."""

import contextlib
from collections.abc import Callable

from edgewatch.collector.forward_settings import HeartbeatSettings
from edgewatch.collector.forwarding.posting import Endpoint
from edgewatch.transports.common.periodic import repeating

_RETRY_S = 1.0
"""An ailing collector looks this often whether it is well again, so that a brief fault costs no beat."""


def beating(
    settings: HeartbeatSettings, is_healthy: Callable[[], bool]
) -> contextlib.AbstractContextManager[None]:
    """Send heartbeats for the length of the context, if a URL is set."""
    if (target := settings.target()) is None:
        return contextlib.nullcontext()
    endpoint = Endpoint(target)
    every_s = settings.every.total_seconds()

    def step() -> float:
        if not is_healthy():
            return _RETRY_S
        endpoint.request("GET")
        return every_s

    return repeating(
        "heartbeat",
        step,
        _RETRY_S,
        longest_retry_s=every_s,
        warning="cannot send the heartbeat; trying again",
        details={"to": endpoint.host},
        join_s=2,
    )
