"""`edgewatch tail` prints alerts as they arrive at a broker."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

import structlog

from edgewatch import signals
from edgewatch.config.binding import Location
from edgewatch.config.brokers import running_agent, shares_login
from edgewatch.config.config import load_config
from edgewatch.config.options import add_config_option
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.text import as_json, as_line
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.mqtt.settings import DEFAULT_PORTS, MqttSettings
from edgewatch.transports.mqtt.subscriber import Subscriber

log = structlog.get_logger()


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--url",
        action="append",
        help="the broker; repeat it for others to fail over to. Default: the config's, or mqtt://127.0.0.1",
    )
    add_config_option(parser)
    parser.add_argument("--client-id", metavar="ID", help="default: a made-up one, never the config's")
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")


def run(arguments: Namespace) -> None:
    config = load_config(arguments.config) if arguments.config else None
    mqtt = (config and config.mqtt) or MqttSettings(url="mqtt://127.0.0.1")
    if arguments.url:
        with Location("--url", Path()).reporting_errors():
            mqtt = _redirected(mqtt, tuple(arguments.url))
    may_evict = config is not None and mqtt.login is not None and shares_login(running_agent(config), mqtt)
    with Location("--client-id", Path()).reporting_errors():
        mqtt = replace(mqtt, client_id=arguments.client_id)

    def show(origin: Origin, alert: Alert) -> None:
        try:
            print(
                as_json(alert, **origin._asdict()) if arguments.json else as_line(alert, str(origin)),
                flush=True,
            )
        except BrokenPipeError:
            signals.stop.set()

    subscriber = Subscriber(mqtt, show)
    subscriber.start()
    signals.wait(unless=lambda: may_evict and subscriber.brief_connections > 1)
    subscriber.close()
    if not signals.stop.is_set():
        raise OSError("the broker allows a login one client, and the agent has this one. Use another login")


def _redirected(mqtt: MqttSettings, urls: tuple[str, ...]) -> MqttSettings:
    """Go to other URLs. The login goes along only if the config names each of those brokers itself."""
    bare = MqttSettings(url=urls, prefix=mqtt.prefix, protocol=mqtt.protocol)
    if set(map(_address, urls)) <= set(map(_address, mqtt.urls)):
        return replace(mqtt, url=urls)
    if mqtt.username or mqtt.cert_file:
        log.warning("the config's login is not sent, as --url names another broker than the config does")
    return replace(bare, ca_file=mqtt.ca_file) if bare.uses_tls else bare


def _address(url: str) -> tuple[str, str | None, int]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or DEFAULT_PORTS[parts.scheme]
