"""`edgewatch up` runs the agent and the collector in one process, with a broker if there is none."""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from dataclasses import replace

import structlog

from edgewatch import signals
from edgewatch.agent.errors import InputError
from edgewatch.agent.runtime import daemon
from edgewatch.agent.runtime.config import AgentConfig
from edgewatch.config.config import Config, load_config
from edgewatch.config.options import add_config_option, duration
from edgewatch.supervisor import Supervisor
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.text import as_line
from edgewatch.transports.messages.topics import Origin

log = structlog.get_logger()

_SUBSCRIBE_S = 5
"""The agent's start waits this long at most for the collector to subscribe."""


def configure(parser: ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument("--listen", metavar="HOST:PORT", help="where the pages are, as [collector] listen")
    parser.add_argument("--demo", action="store_true", help="add a simulated valve, PIR and motes")
    parser.add_argument("--for", dest="span", type=duration, metavar="30s", help="stop after this long")


def run(arguments: Namespace) -> None:
    config = _load(arguments)
    from edgewatch.collector.ingest.broker import embedded_broker
    from edgewatch.collector.service import collecting

    with ExitStack() as stack:
        if arguments.demo:
            from edgewatch.workbench.demo import demo

            config = stack.enter_context(demo(config, own_config=arguments.config is not None))
        agent_config = config.agent_config()
        mqtt = config.mqtt
        if mqtt is None:
            mqtt = stack.enter_context(embedded_broker())
            log.info("the embedded broker is up", url=mqtt.url)
        # With one client id, the agent and the collector would evict each other.
        collectors_mqtt = replace(mqtt, client_id=mqtt.client_id and f"{mqtt.client_id}-collector")
        leadership = stack.enter_context(
            collecting(config.collector, config.database, collectors_mqtt, _show, config.fleet_rules)
        )
        leadership.subscribed.wait(_SUBSCRIBE_S)  # A broker drops what nobody has subscribed to yet.
        if arguments.span is not None:
            signals.stop_after(arguments.span.total_seconds())

        def reload() -> AgentConfig:
            if arguments.demo:
                raise InputError("the demo cannot be reloaded")
            new = _load(arguments)
            if (new.mqtt, new.collector) != (config.mqtt, config.collector):
                raise InputError("under `up`, a change to [mqtt] or [collector] needs a restart")
            return replace(new.agent_config(), mqtt=mqtt)

        daemon.run(replace(agent_config, mqtt=mqtt), reload, Supervisor())


def _load(arguments: Namespace) -> Config:
    config = load_config(arguments.config)
    if arguments.listen is None:
        return config
    try:
        return replace(config, collector=replace(config.collector, listen=arguments.listen))
    except ValueError as error:
        raise InputError(f"--listen: {error}") from error


def _show(origin: Origin, alert: Alert) -> None:
    try:
        print(as_line(alert, str(origin)), flush=True)
    except BrokenPipeError:
        signals.stop.set()
