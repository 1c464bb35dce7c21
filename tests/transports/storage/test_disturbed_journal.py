"""A journal that is deleted, replaced or damaged keeps what was unsent, or counts it."""

import contextlib
import os
import shutil
import sqlite3

import pytest

from benchmarks.harness.samples import an_alert
from benchmarks.harness.waiting import wait_for
from edgewatch.transports.messages.status import Status
from edgewatch.transports.storage import alert_table
from edgewatch.transports.storage.journal import Journal
from edgewatch.transports.storage.outbox import Outbox

pytestmark = pytest.mark.usefixtures("reboot")


def raise_alerts(journal, count):
    numbers = range(journal.last + 1, journal.last + count + 1)
    journal.append(alerts := [an_alert(n, id=f"{journal.epoch}-{n}") for n in numbers])
    return alerts


def files(path):
    return [path.with_name(path.name + suffix) for suffix in ("", "-wal", "-shm")]


def another(path):
    with contextlib.closing(Journal(other := path.parent.parent / "other" / "j.db")) as journal:
        raise_alerts(journal, 3)
    return other


def scribble(path, offset, size):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"?" * size)


HARMS = {
    "deleted": lambda path: path.unlink(),
    "deleted with its logs": lambda path: [file.unlink() for file in files(path)],
    "its log deleted": lambda path: files(path)[1].unlink(),
    "its folder deleted": lambda path: shutil.rmtree(path.parent),
    "replaced": lambda path: another(path).replace(path),
    "overwritten": lambda path: shutil.copyfile(another(path), path),
    "emptied": lambda path: os.truncate(path, 0),
    "emptied with its logs": lambda path: [os.truncate(file, 0) for file in files(path)],
    "its log emptied": lambda path: os.truncate(files(path)[1], 0),
    "scribbled on": lambda path: scribble(path, 2000, 30_000),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state" / "j.db"


@pytest.mark.parametrize("harm", HARMS)
def test_unsent_alerts_outlast_harm_to_an_open_journal(path, harm):
    with contextlib.closing(Journal(path)) as journal:
        journal.mark_sent(raise_alerts(journal, 1100))
        unsent = raise_alerts(journal, 20)
        os.utime(path, (0, 0))  # The harm may come within the same tick of the file system's clock.
        journal._disk._files.accept("")
        HARMS[harm](path)
        unsent += raise_alerts(journal, 1)
        assert (journal.unsent(99), journal.lost, journal.trouble) == (unsent, 0, None)
    with contextlib.closing(Journal(path)) as journal:
        assert (journal.unsent(99), journal.lost, journal.last_id) == (unsent, 0, unsent[-1].id)


def test_a_deleted_journal_keeps_its_sent_alerts_too(path):
    with contextlib.closing(Journal(path)) as journal:
        journal.mark_sent(alerts := raise_alerts(journal, 50))
        path.unlink()
    with contextlib.closing(Journal(path)) as journal:
        assert (list(journal.since(0)), journal.backlog) == (alerts, 0)


def test_unsent_alerts_that_neither_the_file_nor_memory_has_are_counted(path, monkeypatch):
    monkeypatch.setattr(alert_table, "_MOST_HELD", 10)
    with contextlib.closing(Journal(path)) as journal:
        alerts = raise_alerts(journal, 50)
        HARMS["emptied with its logs"](path)
        assert (journal.unsent(99), journal.lost) == (alerts[:10], 40)


@pytest.mark.parametrize(
    ("harm", "least"), [(lambda p: scribble(p, 100_000, 3000), 500), (lambda p: os.truncate(p, 150_000), 0)]
)
def test_what_is_readable_of_a_journal_damaged_between_runs_is_sent_and_the_rest_counted(path, harm, least):
    with contextlib.closing(Journal(path)) as journal:
        alerts = raise_alerts(journal, 1000)
    harm(path)
    with contextlib.closing(Journal(path)) as journal:
        kept = journal.unsent(9999)
        assert set(kept) < set(alerts)
        assert len(kept) >= least
        assert (len(kept) + journal.lost, journal.last) == (1000, 1000)


def test_a_reader_is_not_taken_for_harm(path):
    with contextlib.closing(Journal(path, 100_000)) as journal:
        for _ in range(30):
            journal.mark_sent(raise_alerts(journal, 5))
            with contextlib.closing(sqlite3.connect(path)) as reader:
                reader.execute("SELECT count(*) FROM alerts").fetchall()
    assert not list(path.parent.glob("*corrupt*"))


def test_an_idle_agent_writes_a_deleted_journal_again(path):
    class NoBroker:
        start = notify = revive = close = lambda *_: None

    with contextlib.closing(Journal(path)) as journal, contextlib.closing(Outbox(journal, NoBroker())) as box:
        box.start()
        box.put([an_alert(id=f"{journal.epoch}-1")], Status("online"))
        wait_for(lambda: journal.backlog)
        path.unlink()
        wait_for(path.exists)
