"""The answer to `edgewatch status`."""

import time
from typing import Any

from agent.liveness import Pulse
from agent.plan import Plan
from agent.sampler import Sampler
from agent.scorer import Scorer
from detectors.kernels import backend
from transports.outbox import Outbox
from transports.status import MAX_OPEN_EPISODES
from transports.text import reason


def describe(
    plan: Plan, sampler: Sampler, scorer: Scorer, outbox: Outbox, running_s: float
) -> dict[str, Any]:
    engine = scorer.engine
    return {
        **plan.agent.origin._asdict(),
        "running_s": round(running_s),
        "kernels": backend(),
        "sources": [
            {
                "name": name,
                "state": source_state(pulse),
                "series": pulse.series,
                "last_sample_s": round(time.monotonic() - pulse.heard_at, 1) if pulse.blocks else None,
                "skipped": source.skipped,
                "cause": pulse.complaint or None,
            }
            for name, (source, pulse) in sampler.sources.items()
        ],
        "warming_up": engine.warming_up(),
        "open_episodes": [
            a.to_map() | {"reason": reason(a)} for a in engine.open_alerts[-MAX_OPEN_EPISODES:]
        ],
        "silences": scorer.running_silences(),
        "held_back": engine.held_back,
        **outbox.report(),
    }


def source_state(pulse: Pulse) -> str:
    if pulse.ended:
        return "ended"
    if pulse.complaint:
        return "failing"
    return "silent" if pulse.alerted else "ok" if pulse.blocks else "waiting"
