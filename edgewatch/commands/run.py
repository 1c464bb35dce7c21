"""`edgewatch run`: the agent."""

from argparse import ArgumentParser, Namespace

from agent import daemon
from agent.plan import Plan
from edgewatch.config.config import load_config
from edgewatch.config.options import add_config_option
from edgewatch.supervisor import Supervisor


def configure(parser: ArgumentParser) -> None:
    add_config_option(parser)
    parser.epilog = "With no config it watches this host with the default detectors, and prints alerts."


def run(arguments: Namespace) -> None:
    def plan() -> Plan:
        return load_config(arguments.config).plan()

    daemon.run(plan(), plan, Supervisor())
