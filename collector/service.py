"""This module assembles a running collector: threads that fill the store, and a server that reads it."""

import contextlib
import socket
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from threading import Thread

import structlog
import uvicorn

from edgewatch.collector.causes.alerting import Alerter
from edgewatch.collector.causes.analyst import LEAST_PAUSE_S, Analyst
from edgewatch.collector.comparison.comparer import Comparer
from edgewatch.collector.comparison.rule import FleetRule
from edgewatch.collector.forwarding.forwarder import default_pages_url, forwarding, receivers
from edgewatch.collector.forwarding.heartbeat import beating
from edgewatch.collector.health import EVERY_S, Health
from edgewatch.collector.incidents.correlator import Correlator
from edgewatch.collector.ingest.leadership import Leadership
from edgewatch.collector.ingest.receiver import Receiver
from edgewatch.collector.settings import CollectorSettings
from edgewatch.collector.storage.retention import retaining
from edgewatch.collector.storage.store import Store
from edgewatch.collector.web.api import routes
from edgewatch.collector.web.app import application
from edgewatch.collector.web.operations import Operations
from edgewatch.transports.common.periodic import repeating
from edgewatch.transports.messages.alert import Alert
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.mqtt.settings import MqttSettings

log = structlog.get_logger()


@contextlib.contextmanager
def collecting(
    settings: CollectorSettings,
    database: Path | str,
    mqtt: MqttSettings,
    on_new_alert: Callable[[Origin, Alert], None] | None = None,
    rules: Sequence[FleetRule] = (),
) -> Iterator[Leadership]:
    """Run the collector on threads of its own for the length of the context."""
    announce = on_new_alert or (lambda _origin, _alert: None)

    @contextlib.contextmanager
    def owning(store: Store) -> Iterator[Receiver]:
        """Run the work that only the owner of the sites may do. It is built afresh at each takeover."""
        with contextlib.ExitStack() as stack:
            receiver = Receiver(mqtt, store, announce)
            comparer = Comparer(rules, store, announce)
            correlator = Correlator(settings.incidents, store, receiver.fleet.nodes, announce)
            receiver.on_vitals = comparer.offer
            stack.enter_context(repeating("comparison", comparer.step, 0.25, comparer.close))
            stack.enter_context(repeating("correlation", correlator.step, 0.5))
            stack.enter_context(retaining(store, settings))
            failures = health.receiver_failures
            stack.enter_context(forwarding(store, targets, correlator.disposition, announce, failures))
            stack.enter_context(analyst.alerting(Alerter(store, announce)))
            yield receiver

    with (
        _listen(*settings.address) as listener,
        contextlib.closing(Store(database, settings.sites)) as store,
        contextlib.closing(Leadership(store, owning)) as leadership,
    ):
        operations = Operations(store, leadership.fleet_view)
        health = Health(store, leadership, database)
        analyst = Analyst(store, leadership.fleet_view, settings)
        app = application(
            operations, health, analyst, routes(operations, leadership, health, analyst), settings
        )
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False, ws="none"))
        thread = Thread(target=server.run, args=([listener],), name="http", daemon=True)
        host, port = listener.getsockname()[:2]
        targets = receivers(settings.forward, default_pages_url(host, port, settings.hosts))
        pages = f"http://{f'[{host}]' if ':' in host else host}:{port}/"
        log.info("collecting", pages=pages, api=f"{pages}api/alerts")
        leadership.start()
        thread.start()
        try:
            with (
                repeating("check of the database", health.step, EVERY_S, join_s=1),
                repeating("report of health", health.log_changes, EVERY_S),
                repeating(
                    "search for common causes",
                    analyst.step,
                    LEAST_PAUSE_S,
                    first_s=0.5,
                    longest_retry_s=600,
                    join_s=1,
                ),
                beating(settings.heartbeat, health.is_collecting),
            ):
                yield leadership
        finally:
            server.should_exit = True
            leadership.close()
            thread.join(5)


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        advice = 'Stop what is using it, or set "listen" under [collector]'
        raise OSError(f"cannot listen on {host}:{port}: {error.strerror}. {advice}") from error
