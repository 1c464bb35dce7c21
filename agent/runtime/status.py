"""This module builds the answer to `edgewatch status`."""

import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

from edgewatch.agent.engine import Engine
from edgewatch.agent.runtime.config import AgentConfig
from edgewatch.agent.runtime.coverage import MOST_LISTED, coverage, summary
from edgewatch.agent.runtime.latest import Sample
from edgewatch.agent.runtime.liveness import SourceHealth
from edgewatch.agent.runtime.sampler import Sampler
from edgewatch.agent.runtime.scorer import Scorer
from edgewatch.agent.traits import AVAILABILITY
from edgewatch.detectors.kernels import backend
from edgewatch.transports.messages.sentences import reason
from edgewatch.transports.messages.status import MAX_OPEN_EPISODES
from edgewatch.transports.storage.outbox import Outbox

if TYPE_CHECKING:
    from edgewatch.agent.engine.devices import DeviceMonitor


def describe(
    config: AgentConfig,
    sampler: Sampler,
    scorer: Scorer,
    outbox: Outbox,
    running_s: float,
    latest: Mapping[str, Mapping[str, Sample]],
) -> dict[str, Any]:
    engine = scorer.engine
    series = [name for names in scorer.series.values() for name in names if not name.endswith(AVAILABILITY)]
    return {
        **config.agent.origin._asdict(),
        "running_s": round(running_s),
        "kernels": backend(),
        "sources": [
            {
                "name": name,
                "state": source_state(health),
                "series": health.series,
                "last_sample_s": round(time.monotonic() - health.last_block_at, 1) if health.blocks else None,
                "skipped": source.skipped,
                "cause": health.cause or None,
                "silent_devices": _silent_devices(engine, name),
                "values": _values(config, latest[name]),
            }
            for name, (source, health) in sampler.sources.items()
        ],
        "warming_up": engine.warming_up(),
        "series": summary(coverage(engine, series)),
        "open_episodes": [
            a.to_map() | {"reason": reason(a)} for a in engine.open_alerts[-MAX_OPEN_EPISODES:]
        ],
        "silences": scorer.running_silences(),
        "held_back": engine.held_back,
        "login": config.mqtt and config.mqtt.login,
        **outbox.report(),
    }


def _values(config: AgentConfig, samples: Mapping[str, Sample]) -> dict[str, Any]:
    names = sorted(name for name in samples if not name.endswith(AVAILABILITY))
    listed = [
        {"series": name, **samples[name]._asdict(), "unit": config.unit_of(name)}
        for name in names[:MOST_LISTED]
    ]
    return {"count": len(names), "listed": listed}


def _silent_devices(engine: Engine, source: str) -> dict[str, Any]:
    names = cast("DeviceMonitor", engine.devices).silent(source) if engine.devices else []
    return {"count": len(names), "listed": names[:MOST_LISTED]}


def source_state(health: SourceHealth) -> str:
    if health.ended:
        return "ended"
    if health.last_error and health.cause:
        return "failing"
    return "silent" if health.alerted else "ok" if health.blocks and not health.last_error else "waiting"
