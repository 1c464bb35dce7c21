"""Stands between a client and its broker, so that their link can be broken."""

import contextlib
import select
import socket
from threading import Thread


class Proxy:
    """A proxy relays TCP to a port on loopback. While it is `swallowing`, bytes vanish and nobody is told.

    `on_data` is shown all that it relays.
    """

    def __init__(self, target):
        self._target = target
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self.swallowing = False
        self.on_data = lambda data: None
        self._ends = set()
        Thread(target=self._accept, daemon=True).start()

    def cut(self):
        for end in self._ends.copy():
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
        self.swallowing = False

    def close(self):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        self.cut()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                Thread(target=self._relay, args=self._server.accept()[:1], daemon=True).start()

    def _relay(self, near):
        self._ends.add(near)
        with near, contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self._target)) as far:
            for end in near, far:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := (source := select.select([near, far], [], [])[0][0]).recv(65_536):
                if not self.swallowing:
                    self.on_data(data)
                    (far if source is near else near).sendall(data)
        self._ends.discard(near)
