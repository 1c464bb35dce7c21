"""This module tries a config's brokers for `edgewatch check`, without disturbing an agent that runs."""

import contextlib
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from edgewatch.agent.control import unix_socket
from edgewatch.agent.errors import InputError
from edgewatch.config.config import Config
from edgewatch.transports.mqtt.client import LinkError
from edgewatch.transports.mqtt.endpoint import RefusedError
from edgewatch.transports.mqtt.probe import evicts, probe_collector, probe_node
from edgewatch.transports.mqtt.settings import MqttSettings

NOT_TRIED = "It is not tried again, as a second client with its login might evict it; --force does so"


def running_agent(config: Config) -> dict[str, Any]:
    """Return the status of the agent that runs with this config's node and state folder, or nothing."""
    with contextlib.suppress(OSError, InputError):
        return unix_socket.ask(config.agent, "status")
    return {}


def shares_login(agent: dict[str, Any], mqtt: MqttSettings) -> bool:
    """Return whether a running agent is connected under this login. One of an old release does not say."""
    is_connected = agent.get("link", "").startswith("connected")
    return is_connected and mqtt.login is not None and agent.get("login", mqtt.login) == mqtt.login


def probe_brokers(
    config: Config, tables: Collection[str], agent: dict[str, Any]
) -> Iterator[tuple[bool, str]]:
    """Yield whether each broker passed, and a report. `tables` are those in the config's file."""
    if not (mqtt := config.mqtt):
        return
    if shares_login(agent, mqtt):  # The brokers of a list are one cluster, so any of them might evict it.
        passed = "the broker refuses" not in agent["link"]
        yield passed, f"broker: {'ok' if passed else 'FAILED'}, the running agent is {agent['link']}"
        yield True, f"  {NOT_TRIED}"
        return
    with ThreadPoolExecutor(1 if mqtt.login else len(mqtt.urls)) as pool:
        trials = {url: pool.submit(_probe, config, mqtt, url, tables) for url in mqtt.urls}
    for url, trial in trials.items():
        try:
            yield True, f"broker {url}: ok, {trial.result()}"
        except LinkError as error:
            yield False, f"broker {url}: FAILED: {error}"


def _probe(config: Config, mqtt: MqttSettings, url: str, tables: Collection[str]) -> str:
    """Try the part that the config is for. With only `[mqtt]` in it, either will do."""
    is_node = any(table in tables for table in ("source", "detector", "vitals", "home_assistant"))
    if "collector" in tables:
        report = probe_collector(mqtt, url, config.collector.sites)
        if not is_node:
            return report
    try:
        report = probe_node(mqtt, url, config.agent.origin)
    except LinkError as error:
        if not is_node and "agent" not in tables and "ACL" in str(error):
            with contextlib.suppress(LinkError):
                return f"{probe_collector(mqtt, url, ())}, for a collector only: {error}"
        raise
    for name, source in config.source_brokers.items():
        with contextlib.suppress(RefusedError):  # The source's own probe reports that.
            if url in source.urls and mqtt.login and source.login and evicts(mqtt, source, url):
                advice = 'Give the source another login or "client_id"'
                raise LinkError(f"the source {name} and [mqtt] evict each other. {advice}")
    return report
