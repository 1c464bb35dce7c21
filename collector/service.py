"""The running collector: a subscriber that fills the store, and a server that reads it."""

import contextlib
import socket
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from threading import Thread

import structlog
import uvicorn

from collector.api import application
from collector.store import Store
from transports.alert import Alert
from transports.settings import MqttSettings
from transports.subscriber import Subscriber
from transports.topics import Origin

log = structlog.get_logger()


@contextlib.contextmanager
def collecting(
    address: tuple[str, int],
    database: Path,
    mqtt: MqttSettings,
    on_new_alert: Callable[[Origin, Alert], None] | None = None,
) -> Iterator[Subscriber]:
    """Run the collector on threads of its own for the length of the context."""
    with _listen(*address) as listener, contextlib.closing(Store(database)) as store:

        def keep(origin: Origin, alert: Alert) -> None:
            if store.add_alert(origin, alert, time.time()) and on_new_alert:
                on_new_alert(origin, alert)

        subscriber = Subscriber(
            mqtt, keep, lambda origin, status: store.set_status(origin, status, time.time()), store.session
        )
        app = application(store, subscriber.subscribed.is_set)
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False, ws="none"))
        thread = Thread(target=server.run, args=([listener],), name="http", daemon=True)
        host, port = listener.getsockname()[:2]
        log.info("collecting", api=f"http://{f'[{host}]' if ':' in host else host}:{port}/api/alerts")
        thread.start()
        subscriber.start()
        try:
            yield subscriber
        finally:
            server.should_exit = True
            subscriber.close()
            thread.join(5)


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        advice = 'Stop what is using it, or set "listen" under [collector]'
        raise OSError(f"cannot listen on {host}:{port}: {error.strerror}. {advice}") from error
