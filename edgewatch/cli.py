"""The command line picks a command, and turns its errors into one line and an exit code."""

import argparse
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence
from types import ModuleType

from edgewatch import __version__, signals
from edgewatch.agent.errors import InputError
from edgewatch.transports.common.deferral import deferring

COMMANDS = {
    "init": "listen to sensors, and write a config for them",
    "run": "run the agent",
    "up": "run the agent and the collector on one box",
    "check": "validate a config",
    "tail": "print alerts as they arrive at a broker",
    "read": "print a recording or live sources as clean CSV",
    "describe": "say what each series of a recording is taken for, and what watches it",
    "unusual": "list the most unusual moments of a recording, with no training",
    "replay": "run a recording through the detectors",
    "train": "learn a model from good recordings",
    "merge": "make one `modes` model from those of several nodes",
    "evaluate": "judge detectors against labelled recordings",
    "label": "tell a running agent that an alert was real or spurious",
    "status": "show how a running agent is doing",
    "silence": "hold a running agent's alerts back for a while",
    "install-service": "install the agent or the collector as a systemd service",
    "ports": "list serial ports by their stable names",
    "collector": "store and serve the alerts of many agents",
    "retire": "remove a node from a collector, or give its history to its new name",
    "migrate": "copy a collector's SQLite file into PostgreSQL",
    "backup": "copy an agent's state and a collector's database into one file, while they run",
    "restore": "put a backup in place",
}
"""Each is a module of `edgewatch.commands` with `configure(parser)` and `run(arguments)`."""

_SERVICES = ("run", "up", "collector", "tail")
_LOCAL = ("run", "up", "check", "read", "status", "silence", "label", "collector", "backup", "restore")
"""Without -c, these use the current folder's config, unless they are given a recording or run the demo."""
_EXTRAS = {
    "amqtt": "collector",
    "apprise": "collector",
    "jinja2": "collector",
    "prometheus_client": "collector",
    "starlette": "collector",
    "uvicorn": "collector",
    "plotly": "plot",
    "pymodbus": "modbus",
    "psycopg": "postgres",
    "scipy": "train",
    "sklearn": "train",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")  # The locale may lack a letter of a name.
    try:
        return _run(words)
    except InputError as error:
        return _fail(error, 2)
    except BrokenPipeError:  # This happens in `edgewatch read | head`. Python would report it again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return _fail(error, 1)
    except ModuleNotFoundError as error:
        if (extra := _EXTRAS.get((error.name or "").partition(".")[0])) is None:
            raise
        advice = f'In the checkout, run: pip install ".[{extra}]". From packages, install edgewatch-collector'
        return _fail(f'this needs the "{extra}" extra. {advice}', 1)
    except KeyboardInterrupt:
        return 130


def _run(words: list[str]) -> int:
    # argparse loads shutil, and most commands load socket. What those two import is seldom needed.
    with deferring("array", "bz2", "lzma", "selectors"):
        importlib.import_module("shutil")
        importlib.import_module("socket")
    parser = argparse.ArgumentParser(prog="edgewatch", description="Online anomaly detection for edge boxes.")
    parser.add_argument("--version", action="store_true", help="print the version and the kernel back end")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name in words[:1] if words and words[0] in COMMANDS else COMMANDS:
        summary = COMMANDS[name]
        subparser = choices.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if words[:1] == [name]:  # Load only the command in use.
            if name in _SERVICES:
                signals.install(reloads=name != "tail")
            command = _load(name)
            command.configure(subparser)
            subparser.set_defaults(command=command)
    arguments = parser.parse_args(words)
    if arguments.version:
        from edgewatch.detectors.kernels import backend

        print(f"edgewatch {__version__} (kernels: {backend()})")
        return 0
    if "command" not in arguments:
        parser.print_help(sys.stderr)
        return 2
    if words[0] in _LOCAL and not any(vars(arguments).get(key) for key in ("config", "recording", "demo")):
        from edgewatch.config.options import local_config

        arguments.config = local_config()
    code = arguments.command.run(arguments)
    sys.stdout.flush()
    return code or 0


def _load(name: str) -> ModuleType:
    """Import a command with the garbage collector off, and freeze the result, which is never freed."""
    gc.disable()
    try:
        from edgewatch import logs

        logs.configure()
        return importlib.import_module(f"edgewatch.commands.{name.replace('-', '_')}")
    finally:
        if name in _SERVICES:  # They run for long enough to care about what importing has left behind.
            gc.collect()
        gc.freeze()
        gc.enable()


def _fail(error: object, code: int) -> int:
    from edgewatch.transports.messages.text import printable

    print(printable(str(error)), file=sys.stderr)
    return code
