"""`edgewatch retire` removes a node from a collector's database, or gives its history to its new name."""

import contextlib
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from edgewatch.agent.errors import InputError
from edgewatch.collector.nodes import fleet
from edgewatch.collector.storage.store import Store
from edgewatch.config.config import load_config
from edgewatch.config.options import add_config_option
from edgewatch.transports.messages.topics import parse_origin


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("node", metavar="SITE/NODE", help="the node to retire")
    parser.add_argument("--into", metavar="SITE/NODE", help="its new name, which takes over its history")
    parser.add_argument("--yes", action="store_true", help="delete its alerts and history without asking")
    add_config_option(parser)
    parser.epilog = "Use the collector's config; the collector may be running. A node that runs comes back."


def run(arguments: Namespace) -> None:
    try:
        origin = parse_origin(arguments.node)
        heir = None if arguments.into is None else parse_origin(arguments.into)
    except ValueError as error:
        raise InputError(str(error)) from None
    if heir == origin:
        raise InputError("--into must name another node")
    database = load_config(arguments.config).database
    if isinstance(database, Path) and not database.is_file():
        raise InputError(f"there is no database at {database}. Name the collector's config with -c")
    with contextlib.closing(Store(database)) as store:
        for each in filter(None, (origin, heir)):
            if not fleet.load(store, "site = ? AND node = ?", *each):
                raise InputError(f"the collector knows no node {each}")
        if heir:
            store.merge(origin, heir)
            print(f"retired {origin}; {heir} has its alerts and history")
        elif arguments.yes or _confirms(f"Delete the alerts and the history of {origin}?"):
            store.retire(origin)
            print(f"retired {origin}")
        else:
            raise InputError(f"{origin} is left as it is. Add --yes to delete its alerts and history")


def _confirms(question: str) -> bool:
    try:
        return sys.stdin.isatty() and input(f"{question} [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        return False
