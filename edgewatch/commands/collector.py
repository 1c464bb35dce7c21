"""`edgewatch collector`: stores the alerts of many agents, and serves them."""

from argparse import ArgumentParser, Namespace

from edgewatch import signals
from edgewatch.config.config import load_config
from edgewatch.config.options import add_config_option
from transports.settings import MqttSettings


def configure(parser: ArgumentParser) -> None:
    add_config_option(parser)
    parser.epilog = "With no [mqtt] in the config it uses the broker at mqtt://127.0.0.1:1883."


def run(arguments: Namespace) -> None:
    config = load_config(arguments.config)
    from collector.service import collecting

    mqtt = config.mqtt or MqttSettings(url="mqtt://127.0.0.1:1883")
    with collecting(config.collector.address, config.database, mqtt):
        signals.wait()
