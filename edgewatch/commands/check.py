"""`edgewatch check` validates a config, and can try its sources, its brokers and its forwarders."""

import contextlib
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatchcase
from threading import Event, Timer
from typing import Any

from edgewatch.agent.engine import Rule
from edgewatch.agent.errors import SourceError
from edgewatch.agent.runtime.unwatched import advice, unwatched, warning
from edgewatch.agent.sources.common.base import Source
from edgewatch.collector.forwarding.destination import Destination
from edgewatch.collector.forwarding.forwarder import Receivers, default_pages_url, receivers
from edgewatch.collector.forwarding.message import trial_alert
from edgewatch.config.brokers import NOT_TRIED, probe_brokers, running_agent
from edgewatch.config.cleartext import exposures
from edgewatch.config.config import Config, load_config
from edgewatch.config.files import read_toml
from edgewatch.config.options import add_config_option

_LISTEN_S = 3
"""A probe waits this long for a source's first block. Longer suits slow sources, but delays the answer."""


def configure(parser: ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument("--probe", action="store_true", help="also try the sources, brokers and forwarders")
    parser.add_argument(
        "--send-test", action="store_true", help="probe, and send each forwarder a test alert"
    )
    parser.add_argument("--force", action="store_true", help="probe even a login that a running agent uses")


def run(arguments: Namespace) -> int:
    config = load_config(arguments.config)
    sources = config.build_sources()
    forwarders = _forwarders(config)
    print(f"{config.location.label} is valid")
    print(f"sources: {', '.join(sources)}")
    print(f"detectors: {', '.join(rule.name for rule in config.rules)}")
    if config.fleet_rules:
        print(f"fleet detectors: {', '.join(rule.name for rule in config.fleet_rules)}")
    print(f"alerts go to: {', '.join(config.mqtt.urls) if config.mqtt else 'stdout'}")
    if forwarders:
        print(f"the collector forwards them to: {', '.join(each.label for _, each in forwarders)}")
    for rule in config.rules:
        heads = {pattern.partition(".")[0] for pattern in rule.series}
        if not any(head in sources or set(head) & set("*?[") for head in heads):
            print(f"warning: {rule.name} watches {', '.join(rule.series)}, but no source has such a name")
    for exposure in exposures(config):
        print(f"warning: {exposure}")
    if arguments.probe or arguments.send_test or arguments.force:
        has_login = any(each and each.login for each in (config.mqtt, *config.source_brokers.values()))
        agent = running_agent(config) if has_login and not arguments.force else {}
        passed = _probe_sources(config, sources, agent)
        for is_ok, report in probe_brokers(config, read_toml(arguments.config) if config.mqtt else (), agent):
            passed &= is_ok  # A broker that fails is no use as a spare.
            print(report)
        return 0 if _probe_forwarders(forwarders, arguments.send_test) and passed else 1
    _warn_of_unwatched(config.rules, sources, {})
    return 0


def _forwarders(config: Config) -> Receivers:
    collector = config.collector
    try:
        return receivers(collector.forward, default_pages_url(*collector.address, collector.hosts))
    except OSError as error:
        raise config.location.error(error) from None


def _warn_of_unwatched(
    rules: Sequence[Rule], sources: Mapping[str, Source], probed: Mapping[str, tuple[str, ...]]
) -> None:
    """Name the series that no detector watches, and the sources that may bring such series."""
    fields = {name: source.fields or probed.get(name, ()) for name, source in sources.items()}
    if names := unwatched(rules, (f"{name}.{field}" for name in sources for field in fields[name])):
        print(f"warning: {warning(rules, names)}")
    # Only a glob that takes every series of a source fits a field that no source can have.
    unknown = [name for name in sources if not fields[name]]
    if doubtful := [name for name in unknown if not any(rule.matches(f"{name}.\0") for rule in rules)]:
        patterns = ", ".join(dict.fromkeys(pattern for rule in rules for pattern in rule.series))
        which = f"other than {patterns}" if patterns else "at all"
        print(
            f"warning: no detector watches any series of {', '.join(doubtful)} {which}; "
            "the log names them as they arrive" + f". {advice(rules)}" * (not names)
        )


def _probe_sources(config: Config, sources: Mapping[str, Source], agent: dict[str, Any]) -> bool:
    passed = True
    states = {each["name"]: each["state"] for each in agent.get("sources", ())}
    in_use = [
        name
        for name, broker in config.source_brokers.items()
        if broker.login and states.get(name, "failing") != "failing"
    ]
    for name in in_use:
        print(f"source {name}: {states[name]} in the running agent. {NOT_TRIED}")
    probed = dict[str, tuple[str, ...]]()
    idle = {name: source for name, source in sources.items() if name not in in_use}
    with ThreadPoolExecutor(len(idle) or 1) as pool:
        trials = {name: pool.submit(_first_fields, source) for name, source in idle.items()}
    for name, trial in trials.items():
        try:
            fields = trial.result()
        except SourceError as error:
            passed = False
            print(f"source {name}: FAILED: {error}")
        else:
            probed[name] = fields
            print(
                f"source {name}: "
                + (f"ok: {', '.join(fields)}" if fields else "open, but it sent nothing yet")
            )
    series = [f"{name}.{field}" for name, fields in probed.items() for field in fields]
    for rule in config.rules:
        print(f"detector {rule.name}: matches {sum(map(rule.matches, series))} series so far")
        for pattern, meant in _miscased(rule.series, series):
            passed = False
            print(f'detector {rule.name}: FAILED: "{pattern}" is in the wrong case for the series "{meant}"')
    for number, target in enumerate(config.collector.forward, 1):
        for pattern, meant in _miscased(target.series, series):  # It may be meant for another node.
            print(f'warning: forward {number}: "{pattern}" is in the wrong case for the series "{meant}"')
    _warn_of_unwatched(config.rules, sources, probed)
    return passed


def _miscased(patterns: Sequence[str], series: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yield each pattern that matches no series, with one that it would match but for its case."""

    def fits(name: str, pattern: str) -> bool:
        return name == pattern or fnmatchcase(name, pattern)

    for pattern in patterns:
        near = [name for name in series if fits(name.casefold(), pattern.casefold())]
        if near and not any(fits(name, pattern) for name in series):
            yield pattern, near[0]


def _probe_forwarders(forwarders: Receivers, send_test: bool) -> bool:
    def attempt(destination: Destination) -> str:
        if not send_test:
            return destination.probe()
        destination.send(*trial_alert(time.time()))
        return "it took a test alert"

    with ThreadPoolExecutor(len(forwarders) or 1) as pool:
        trials = [(target, each, pool.submit(attempt, each)) for target, each in forwarders]
    for number, (target, destination, trial) in enumerate(trials, 1):
        name = f"forward {number} ({target.type}, {destination.label})"
        try:
            print(f"{name}: ok, {trial.result()}")
        except OSError as error:
            print(f"{name}: FAILED: {error}")
    return not any(trial.exception() for *_, trial in trials)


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
