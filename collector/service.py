"""The running collector: a subscriber that fills the store, and a server that reads it."""

import contextlib
import socket
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from threading import Thread

import structlog
import uvicorn

from collector.api import routes
from collector.chores import repeating
from collector.comparison.comparer import Comparer
from collector.comparison.rule import FleetRule
from collector.desk import Desk
from collector.forwarding import forwarding
from collector.incidents.folder import Folder
from collector.intake import Intake
from collector.retention import retaining
from collector.settings import CollectorSettings
from collector.store import Store
from collector.web import application
from transports.alert import Alert
from transports.settings import MqttSettings
from transports.topics import Origin

log = structlog.get_logger()


@contextlib.contextmanager
def collecting(
    settings: CollectorSettings,
    database: Path,
    mqtt: MqttSettings,
    on_new_alert: Callable[[Origin, Alert], None] | None = None,
    rules: Sequence[FleetRule] = (),
) -> Iterator[Intake]:
    """Run the collector on threads of its own for the length of the context."""
    with (
        _listen(*settings.address) as listener,
        contextlib.closing(Store(database)) as store,
        retaining(store, settings),
        contextlib.ExitStack() as stack,
    ):
        announce = on_new_alert or (lambda _origin, _alert: None)
        subscriber = Intake(mqtt, store, announce)
        comparer = Comparer(rules, store, announce)
        folder = Folder(settings.incidents, store, subscriber.fleet.nodes, announce)
        subscriber.on_vitals = comparer.offer
        stack.enter_context(repeating("comparison", comparer.step, 0.25, comparer.close))
        stack.enter_context(repeating("folding", folder.step, 0.5))
        stack.enter_context(forwarding(store, settings.forward, folder.fate))
        desk = Desk(store, subscriber.fleet)
        app = application(desk, routes(desk, subscriber), settings)
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False, ws="none"))
        thread = Thread(target=server.run, args=([listener],), name="http", daemon=True)
        host, port = listener.getsockname()[:2]
        pages = f"http://{f'[{host}]' if ':' in host else host}:{port}/"
        log.info("collecting", pages=pages, api=f"{pages}api/alerts")
        thread.start()
        subscriber.start()
        try:
            yield subscriber
        finally:
            server.should_exit = True
            subscriber.close()
            thread.join(5)
            with contextlib.suppress(sqlite3.Error):
                subscriber.fleet.save(routine=True)


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        advice = 'Stop what is using it, or set "listen" under [collector]'
        raise OSError(f"cannot listen on {host}:{port}: {error.strerror}. {advice}") from error
