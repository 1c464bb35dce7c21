"""A probe reads something that may never answer."""

import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread

from edgewatch.agent.sources.host.metric_group import Samples


class Probe:
    """A probe runs `read` on a daemon thread, one call at a time, so that a hang costs only one thread."""

    def __init__(self, read: Callable[[], Samples]) -> None:
        self._read = read
        self._thread: Thread | None = None
        self._results: SimpleQueue[Samples] = SimpleQueue()
        self.hung = False
        """This is true if the last `start` found the call before it still running."""
        self.error: OSError | None = None
        """This is what the last call to end raised."""

    def start(self) -> None:
        self.hung = self._thread is not None and self._thread.is_alive()
        if not self.hung:
            self._thread = Thread(target=self._run, name="host-probe", daemon=True)
            self._thread.start()

    def wait(self, deadline: float) -> None:
        if self._thread:
            self._thread.join(deadline - time.monotonic())

    def collect(self) -> Samples:
        """Return the newest samples that have come in since the last call."""
        samples: Samples = {}
        with suppress(Empty):
            while True:
                samples = self._results.get_nowait()
        return samples

    def _run(self) -> None:
        try:
            samples = self._read()
        except OSError as error:
            self.error = error
        else:
            self.error = None
            self._results.put(samples)
