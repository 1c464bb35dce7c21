import sqlite3

import pytest

from collector.store import Store
from tests.parts import an_alert
from tests.waiting import wait_for
from transports import journal as module
from transports.database import StorageError
from transports.journal import Journal
from transports.outbox import Outbox
from transports.status import Status
from transports.stdout import Printer


def test_the_epoch_the_sequence_and_unsent_alerts_survive_a_restart(tmp_path):
    first = Journal(tmp_path / "j.db")
    first.append([an_alert(1), an_alert(2)])
    first.mark_sent([1])
    first.close()
    second = Journal(tmp_path / "j.db")
    assert (second.epoch, second.last, second.unsent(0, 10)) == (first.epoch, 2, [an_alert(2)])
    assert Journal(tmp_path / "other.db").epoch != first.epoch


def test_only_sent_alerts_are_ever_pruned(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "KEPT_ALERTS", 2)
    journal = Journal(tmp_path / "j.db")
    for sequence in range(1, 8):
        journal.append([an_alert(sequence)])
        journal.mark_sent([sequence] if sequence != 2 else [])
    rows = sqlite3.connect(tmp_path / "j.db").execute("SELECT sequence FROM alerts").fetchall()
    assert rows == [(2,), (5,), (6,), (7,)]


def test_a_newer_or_foreign_file_is_refused_and_left_untouched(tmp_path):
    newer, foreign, junk = tmp_path / "newer.db", tmp_path / "store.db", tmp_path / "junk.db"
    Journal(newer).close()
    sqlite3.connect(newer).execute("PRAGMA user_version = 99").connection.close()
    Store(foreign).close()
    junk.write_text("not a database" * 100)
    for path in newer, foreign, junk:
        before = path.read_bytes()
        with pytest.raises(StorageError, match=path.name):
            Journal(path)
        assert path.read_bytes() == before


def test_alerts_wait_in_memory_while_the_journal_cannot_be_written(tmp_path, capsys):
    journal = Journal(tmp_path / "j.db")
    journal._database.execute("PRAGMA query_only = ON")
    outbox = Outbox(journal, Printer(journal))
    outbox.start()
    outbox.put([an_alert(1)], Status("online"))
    wait_for(lambda: "cannot write alerts" in capsys.readouterr().out)
    journal._database.execute("PRAGMA query_only = OFF")
    outbox.close()
    assert "0a1b2c-1" in capsys.readouterr().out
