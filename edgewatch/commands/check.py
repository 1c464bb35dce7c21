"""`edgewatch check`: validates a config, and can try its sources and its broker."""

import contextlib
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from threading import Event, Timer

from agent.errors import SourceError
from agent.sources.base import Source
from edgewatch.config.config import Config, load_config
from edgewatch.config.options import add_config_option
from transports.link import Link, LinkError

_LISTEN_S = 3


def configure(parser: ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument("--probe", action="store_true", help="also try the sources and the broker")


def run(arguments: Namespace) -> int:
    config = load_config(arguments.config)
    sources = config.build_sources()
    print(f"{config.place.label} is valid")
    print(f"sources: {', '.join(sources)}")
    print(f"detectors: {', '.join(rule.name for rule in config.rules)}")
    print(f"alerts go to: {config.mqtt.url if config.mqtt else 'stdout'}")
    for rule in config.rules:
        heads = {pattern.partition(".")[0] for pattern in rule.series}
        if not any(head in sources or set(head) & set("*?[") for head in heads):
            print(f"warning: {rule.name} watches {', '.join(rule.series)}, but no source has such a name")
    return 0 if not arguments.probe or _probe(config, sources) else 1


def _probe(config: Config, sources: Mapping[str, Source]) -> bool:
    passed, series = True, list[str]()
    with ThreadPoolExecutor(len(sources) or 1) as pool:
        trials = {name: pool.submit(_first_fields, source) for name, source in sources.items()}
    for name, trial in trials.items():
        try:
            fields = trial.result()
        except SourceError as error:
            passed = False
            print(f"source {name}: FAILED: {error}")
        else:
            series += [f"{name}.{field}" for field in fields]
            print(
                f"source {name}: "
                + (f"ok: {', '.join(fields)}" if fields else "open, but it sent nothing yet")
            )
    for rule in config.rules:
        print(f"detector {rule.name}: matches {sum(map(rule.matches, series))} series so far")
    if config.mqtt:
        with contextlib.closing(Link(config.mqtt)) as link:
            try:
                print(f"broker {config.mqtt.url}: ok, MQTT {link.probe()}")
            except LinkError as error:
                passed = False
                print(f"broker {config.mqtt.url}: FAILED: {error}")
    return passed


def _first_fields(source: Source) -> tuple[str, ...]:
    stop = Event()
    timer = Timer(_LISTEN_S, stop.set)
    timer.start()
    try:
        with contextlib.closing(source.blocks(stop)) as blocks:
            block = next(blocks, None)
    finally:
        timer.cancel()
    if block is None and source.skipped:
        raise SourceError(f"{source.skipped} lines came, and none could be read. Check its settings")
    return block.names if block else ()
