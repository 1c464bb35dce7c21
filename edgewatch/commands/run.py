"""`edgewatch run`: the agent."""

from argparse import ArgumentParser, Namespace

from agent import daemon
from edgewatch import signals
from edgewatch.config.config import load_config
from edgewatch.config.options import add_config_option


def configure(parser: ArgumentParser) -> None:
    add_config_option(parser)
    parser.epilog = "With no config it watches this host with the default detectors, and prints alerts."


def run(arguments: Namespace) -> None:
    config = load_config(arguments.config)
    daemon.run(config.agent, config.mqtt, config.build_sampler(), config.rules, config.unit_of, signals.stop)
