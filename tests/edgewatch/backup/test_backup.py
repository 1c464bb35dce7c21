import contextlib
import json
import random
import sqlite3
import zipfile
from pathlib import Path
from threading import Event, Thread

import pytest

from benchmarks.harness.network import free_port, get_json, is_listening
from benchmarks.harness.samples import an_alert
from benchmarks.harness.waiting import wait_for
from edgewatch.agent.state.file import StateFile
from edgewatch.agent.state.lock import locked
from edgewatch.collector.storage.store import Store
from edgewatch.transports.messages.status import Status
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.storage.journal import Journal

NODE = Origin("plant", "pump-7")
AGENT = '[agent]\nsite = "plant"\nnode = "pump-7"\nstate_dir = "state"\n'
MANIFEST = "edgewatch-backup.json"


def contents(folder):
    return {
        path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"
    }


def journalled(folder, *sequences):
    with contextlib.closing(Journal(folder / "journal.db")) as journal:
        alerts = [an_alert(number, id=f"{journal.epoch}-{number}") for number in sequences]
        journal.append(alerts)
    return alerts


def rewrite(path, changes):
    with zipfile.ZipFile(path) as old:
        members = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as new:
        for name, content in (members | changes).items():
            if content is not None:
                new.writestr(name, content)


def manifest(**changes):
    return json.dumps({"format": 1, "node": "a/b", "taken": "", "files": ["collector.db"]} | changes)


@pytest.fixture
def state(tmp_path, edgewatch):
    """Give a state folder with two unsent alerts and a collector's database, and back it up as b.zip."""
    Path("c.toml").write_text(AGENT)
    folder = tmp_path / "state"
    alerts = journalled(folder, 1, 2)
    with contextlib.closing(StateFile(folder / "state.bin")) as file:
        file.save({"sequence": 2})
    with contextlib.closing(Store(folder / "collector.db")) as store:
        store.add_alert(NODE, alerts[0], 0)
        assert edgewatch("backup", "-c", "c.toml", "-o", "b.zip").code == 0
    return folder


@pytest.fixture
def restore(edgewatch):
    return lambda *more: edgewatch("restore", "b.zip", "-c", "c.toml", *more)


def test_any_database_is_copied_as_of_one_moment_while_it_is_written(state, edgewatch, restore):
    database = sqlite3.connect(state / "new.db", check_same_thread=False)
    database.executescript("PRAGMA journal_mode = WAL; CREATE TABLE a (x); CREATE TABLE b (x)")
    stop = Event()

    def write():
        while not stop.wait(0.001):
            database.executescript("BEGIN; INSERT INTO a VALUES (1); INSERT INTO b VALUES (1); COMMIT")

    (writer := Thread(target=write)).start()
    wait_for(lambda: database.total_changes > 10)
    Path("b.zip").unlink()
    result = edgewatch("backup", "-c", "c.toml", "-o", "b.zip")
    stop.set()
    writer.join()
    database.close()
    assert (result.code, Path("b.zip").stat().st_mode & 0o777) == (0, 0o600)
    assert restore("--state-dir", "other").code == 0
    with contextlib.closing(sqlite3.connect("other/new.db")) as copy:
        in_a, in_b = copy.execute("SELECT (SELECT count(*) FROM a), count(*) FROM b").fetchone()
    assert in_a == in_b >= 5
    assert Path("other/state.bin").read_bytes() == (state / "state.bin").read_bytes()


def test_a_restore_keeps_what_it_replaces_with_its_log(state, restore):
    journalled(state, 3)
    (state / "labels.db").write_bytes(b"made after the backup")
    (state / "collector.db-wal").write_bytes(b"left by a crash")
    before = {path.name: content for path, content in contents(state).items()}
    result = restore()
    (aside,) = state.glob("before-restore-*")
    assert {path.name: content for path, content in contents(aside).items()} == before
    assert str(aside) in result.out
    assert {path.name for path in contents(state) if path.parent == state} == {
        "collector.db.forwarded",  # It stays, so that nothing is forwarded twice.
        "collector.db",
        "journal.db",
        "state.bin",
    }


def test_a_restored_journal_sends_what_was_unsent_and_reuses_no_id(state, restore):
    (later,) = journalled(state, 3)
    epochs = {later.epoch}
    for _ in range(2):
        assert restore().code == 0
        with contextlib.closing(Journal(state / "journal.db")) as journal:
            assert [alert.id for alert in journal.unsent(9)] == [f"{later.epoch}-{n}" for n in (1, 2, 3)]
            assert journal.epoch not in epochs
            epochs.add(journal.epoch)


def test_a_damaged_journal_is_replaced_and_kept(state, restore):
    (state / "journal.db").write_text("damaged" * 99)
    assert restore().code == 0
    with contextlib.closing(Journal(state / "journal.db")) as journal:
        assert [alert.sequence for alert in journal.unsent(9)] == [1, 2]
    assert next(state.glob("before-restore-*/journal.db")).read_text() == "damaged" * 99


def test_a_collector_closes_the_episodes_of_a_restored_node_and_misses_no_id(state, restore):
    with contextlib.closing(Store(Path("far.db"))) as store:
        for alert in journalled(state, 1, 2, 3):
            store.add_alert(NODE, alert, 0)
        restore()
        with contextlib.closing(Journal(state / "journal.db")) as journal:
            store.expect(NODE, journal.epochs)
            store.reconcile(NODE, Status(state="online", last_id=journal.last_id))
        assert (store.open_alerts(), store.gaps(NODE)) == ([], [])


def test_a_restored_collector_reuses_no_id_of_its_own(state, restore):
    def raised():
        with contextlib.closing(Store(state / "collector.db")) as store:
            return store.add_trouble(NODE, an_alert(feature="silent")).id

    first = raised()
    restore()
    second = raised()
    restore()
    assert len({first, second, raised()}) == 3


def test_a_restore_is_refused_while_the_agent_or_the_collector_runs(state, restore):
    with locked(state):
        assert "an agent is running" in restore().err
    with contextlib.closing(Store(state / "collector.db")) as store, store.claim():
        assert "a collector is running" in restore().err
    assert not list(state.glob("*restore*"))


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({MANIFEST: None}, "not an edgewatch backup"),
        ({MANIFEST: "[]"}, "damaged"),
        ({MANIFEST: manifest(format=2)}, "newer edgewatch"),
        ({MANIFEST: manifest(files=["agent/../x.db"]), "agent/../x.db": ""}, "damaged"),
        ({"agent/journal.db": None}, "damaged"),
        ({"agent/journal.db": "text" * 99}, "journal.db cannot be used"),
        ({"agent/state.bin": "edgewatch state 99\n"}, "newer edgewatch"),
        ({"agent/state.bin": "edgewatch state 3\nx"}, "damaged"),
        ({"collector.db": ""}, "not a collector's database"),
    ],
)
def test_a_bad_archive_is_refused_and_changes_nothing(state, restore, changes, problem):
    before = contents(state)
    rewrite("b.zip", changes)
    result = restore()
    assert (result.code, problem in result.err.splitlines()[-1]) == (2, True)
    assert contents(state) == before


def test_an_archive_that_is_cut_or_has_a_wrong_byte_is_refused_or_restores_whole(state, restore):
    whole, chance = Path("b.zip").read_bytes(), random.Random(1)
    learned = (state / "state.bin").read_bytes()
    for damaged in b"", b"time,a\n1,2\n", whole[:-30]:
        Path("b.zip").write_bytes(damaged)
        assert "not an edgewatch backup" in restore().err
    for at in [*chance.sample(range(len(whole)), 10), *chance.sample(range(-300, -1), 30)]:
        Path("b.zip").write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        assert restore().code in (0, 2)
        assert (state / "state.bin").read_bytes() == learned


def test_a_move_that_fails_is_undone(state, restore, monkeypatch):
    before, rename = contents(state), Path.rename

    def failing(source, target):
        if source.match(".restore-*/collector.db"):
            raise OSError("the disk has gone")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", failing)
    assert (restore().code, contents(state)) == (1, before)


def test_a_backup_overwrites_nothing_and_leaves_nothing_when_it_fails(state, edgewatch):
    assert "exists already" in edgewatch("backup", "-c", "c.toml", "-o", "b.zip").err
    assert "nothing to back up" in edgewatch("backup").err
    (state / "labels.db").write_text("damaged" * 99)
    assert "labels.db: cannot be copied" in edgewatch("backup", "-c", "c.toml").err
    assert sorted(path.name for path in Path().iterdir()) == ["b.zip", "c.toml", "state"]


def test_postgresql_takes_a_restore_only_when_empty_and_is_left_to_pg_dump(
    state, edgewatch, restore, postgres
):
    url = postgres.create()
    Path("c.toml").write_text(f'{AGENT}[collector]\ndatabase = "{url}"\n')
    assert restore().code == 0
    with contextlib.closing(Store(url)) as store:
        assert [alert.sequence for *_, alert in store.after(0, 9)] == [1]
    assert "already holds data" in restore().err
    assert "pg_dump" in edgewatch("backup", "-c", "c.toml").out


@pytest.mark.slow
def test_a_running_box_is_backed_up_and_carries_on_after_a_restore(launch, edgewatch):
    port = free_port()
    limit = '[[detector]]\ntype = "limit"\nseries = "host.memory.percent"\nabove = 0\n'
    config = f'{AGENT}[collector]\nlisten = "127.0.0.1:{port}"\n{limit}'

    def alerts(count):
        wait_for(lambda: is_listening(port))
        found = get_json(f"http://127.0.0.1:{port}/api/alerts?detector=limit")["alerts"]
        return found if len(found) == count else None

    box = launch("up", config)
    (old,) = wait_for(lambda: alerts(1))
    assert edgewatch("backup", "-c", "up.toml", "-o", "b.zip").code == 0
    assert edgewatch("restore", "b.zip", "-c", "up.toml").code == 1
    box.stop()
    assert edgewatch("restore", "b.zip", "-c", "up.toml").code == 0
    launch("up", config)
    new, kept = wait_for(lambda: alerts(2))
    assert kept["id"] == old["id"]
    assert new["id"].partition("-")[0] != old["id"].partition("-")[0]
