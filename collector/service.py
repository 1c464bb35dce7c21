"""The running collector: a subscriber that fills the store, and a server that reads it."""

import contextlib
import socket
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
from collector.duty import Duty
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
    database: Path | str,
    mqtt: MqttSettings,
    on_new_alert: Callable[[Origin, Alert], None] | None = None,
    rules: Sequence[FleetRule] = (),
) -> Iterator[Duty]:
    """Run the collector on threads of its own for the length of the context."""
    announce = on_new_alert or (lambda _origin, _alert: None)

    @contextlib.contextmanager
    def owning(store: Store) -> Iterator[Intake]:
        """All that only the active owner of the sites may run. It is built afresh at each takeover."""
        with contextlib.ExitStack() as stack:
            intake = Intake(mqtt, store, announce)
            comparer = Comparer(rules, store, announce)
            folder = Folder(settings.incidents, store, intake.fleet.nodes, announce)
            intake.on_vitals = comparer.offer
            stack.enter_context(repeating("comparison", comparer.step, 0.25, comparer.close))
            stack.enter_context(repeating("folding", folder.step, 0.5))
            stack.enter_context(retaining(store, settings))
            stack.enter_context(forwarding(store, settings.forward, folder.fate))
            yield intake

    with (
        _listen(*settings.address) as listener,
        contextlib.closing(Store(database, settings.sites)) as store,
        contextlib.closing(Duty(store, owning)) as duty,
    ):
        desk = Desk(store, duty.roster)
        app = application(desk, routes(desk, duty), settings)
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False, ws="none"))
        thread = Thread(target=server.run, args=([listener],), name="http", daemon=True)
        host, port = listener.getsockname()[:2]
        pages = f"http://{f'[{host}]' if ':' in host else host}:{port}/"
        log.info("collecting", pages=pages, api=f"{pages}api/alerts")
        duty.start()
        thread.start()
        try:
            yield duty
        finally:
            server.should_exit = True
            duty.close()
            thread.join(5)


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        advice = 'Stop what is using it, or set "listen" under [collector]'
        raise OSError(f"cannot listen on {host}:{port}: {error.strerror}. {advice}") from error
