"""Measures a default node's memory and writes over thirty simulated days, while motes come and go.

The scorer, the journal and the state file are the daemon's own, on its schedule. Only time and the sources
are simulated: 20 host series at 1 Hz, and six motes, of which one is replaced every six hours.
"""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil

from edgewatch.agent.block import Block
from edgewatch.agent.clock import DetectorClock
from edgewatch.agent.runtime.scorer import Scorer
from edgewatch.agent.state.checkpoint import Checkpoint, save_pause_s
from edgewatch.agent.state.file import StateFile
from edgewatch.config.binding import Location
from edgewatch.config.config import bind_config
from edgewatch.transports.messages.status import Status
from edgewatch.transports.stdout import Printer
from edgewatch.transports.storage.journal import Journal
from edgewatch.transports.storage.outbox import Outbox

DAYS = 30
DAY_S = 86_400
STEP_S = 60
START = 1_700_000_000
HOST = tuple(f"host.metric{k}" for k in range(20))


def blocks(random, second):
    """Yield each source's next minute. Four times a day a series has a gross fault."""
    times = START + second + np.arange(float(STEP_S))
    values = 10 * np.sin(2 * np.pi * times / DAY_S)[:, None] + random.normal(size=(STEP_S, len(HOST)))
    values[:, random.integers(len(HOST))] += 200 * (random.random() < 4 * STEP_S / DAY_S)
    yield "host", Block(HOST, times, values)
    first = second // (6 * 3600)
    names = tuple(f"motes.{mote}.temperature" for mote in range(first, first + 6))
    yield "motes", Block(names, times[::30], random.normal(20, 0.2, (2, 6)))


def soak(folder):
    """Yield each day's resident MiB and megabytes written, and the alerts so far."""
    sources = [{"type": "host", "name": name} for name in ("host", "motes")]
    config = bind_config({"source": sources}, Location("soak", folder)).agent_config()
    journal = Journal(folder / "journal.db", config.agent.journal_bytes)
    file = StateFile(folder / "state.bin")
    scorer = Scorer(config, Checkpoint(epoch=journal.epoch), DetectorClock())
    outbox = Outbox(journal, Printer(journal))
    process = psutil.Process()
    random = np.random.default_rng(0)
    next_save = save_pause_s(0, 0)
    outbox.start()
    for day in range(DAYS):
        written = process.io_counters().write_chars
        for second in range(day * DAY_S, (day + 1) * DAY_S, STEP_S):
            for source, block in blocks(random, second):
                if raised := scorer.feed(source, block)[1]:
                    outbox.put([alert for _, alert in raised], Status("online"))
            if second >= next_save:
                # A simulated hour is over sooner than a write, so saves would otherwise pile up.
                file.save(scorer.checkpoint().to_map()).result()
                next_save = second + save_pause_s(second, file.size)
        yield (
            process.memory_info().rss / 2**20,
            (process.io_counters().write_chars - written) / 1e6,
            journal.last,
        )
    outbox.close()
    file.close()


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        resident, written, alerts = np.array(list(soak(Path(folder)))).T
    growth = resident.max() / resident[0]
    print(f"resident: {resident[0]:.1f} MiB after day 1, and at most {growth:.3f} times that")
    print(f"written: {written.mean():.1f} MB a day, at most {written.max():.1f}; {alerts[-1]:.0f} alerts")
    return 0 if growth < 1.05 and written.max() < 20 else 1


if __name__ == "__main__":
    sys.exit(main())
