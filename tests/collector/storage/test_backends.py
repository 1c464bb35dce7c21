"""These tests cover what must hold on either back end, and the move from one to the other."""

import contextlib
import hashlib
import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from benchmarks.harness.network import free_port
from benchmarks.harness.postgres import PASSWORD
from benchmarks.harness.samples import an_alert
from benchmarks.harness.waiting import wait_for
from edgewatch.collector.ingest import commands
from edgewatch.collector.nodes.view import FleetView
from edgewatch.collector.storage.backends import OwnedError
from edgewatch.collector.storage.store import Store
from edgewatch.collector.web.operations import Operations
from edgewatch.transports.messages.status import Status
from edgewatch.transports.messages.topics import Origin
from edgewatch.transports.storage.database import StorageError

FIXTURES = Path(__file__).parents[2] / "fixtures"
NODE, A, B = Origin("s", "n"), Origin("a", "n"), Origin("b", "n")


@pytest.fixture
def opened():
    with contextlib.ExitStack() as stack:
        yield lambda *arguments: stack.enter_context(contextlib.closing(Store(*arguments)))


def released(number, tmp_path):
    return Path(shutil.copy(FIXTURES / f"format-{number}" / "collector.db", tmp_path / "old.db"))


def test_format_2_opens_whole_in_place_or_moved_across(database, opened, edgewatch, tmp_path):
    old = released(2, tmp_path)
    if isinstance(database, Path):
        database = old
    else:
        assert edgewatch("migrate", old, database).code == 0
    store = opened(database)
    operations, odd = Operations(store, FleetView(store)), "a\0" + "".join(f"{k * k:x}" for k in range(2000))
    assert (store.session, store.epoch) == ("edgewatch45abbdcfeab3ce", "fe9c44e8")
    assert [alert.id for *_, alert in store.after(0, 9)] == ["0a1b2c-1", "0a1b2c-2", "0a1b2c-5", "fe9c44e8-1"]
    assert store.alerts({"series": odd, "since": 1.6e9}, 9) == [(3, NODE, an_alert(5, series=odd))]
    assert sorted(alert.id for _, alert, _ in store.open_alerts()) == ["0a1b2c-5", "fe9c44e8-1"]
    assert (store.gaps(NODE)[0].ranges, store.bookmark("webhook 0badcafe")) == (((3, 4),), 2)
    alert, node = operations.alert(*NODE, "0a1b2c-2"), operations.node(*NODE)
    assert (alert["acknowledged"], alert["verdict"], alert["context"]["values"]) == (True, "spurious", [1, 9])
    assert [(o["state"], o["refusal"]) for o in alert["orders"]] == [
        ("pending", None),
        ("refused", "too many"),
    ]
    assert operations.vitals(*NODE, 0) == {
        "x": {"times": [1, 2], "low": [0, 1], "mean": [1, 2], "high": [2, 3]}
    }
    assert (node["sources"], node["missing"], node["troubles"]) == ({"host": "ok"}, 1, ["silent"])
    operations.silence(*NODE, "0a1b2c-1", 60)
    own = store.add_trouble(NODE, an_alert(episode=0, feature="disk"))
    assert (own.id, store.newest_arrival()) == ("fe9c44e8-2", 6)  # The 5th had been deleted.


@pytest.mark.parametrize("number", [1, 2])
def test_a_move_takes_every_row_spares_the_source_and_is_not_made_twice(
    postgres, edgewatch, tmp_path, number
):
    old, url = released(number, tmp_path), postgres.create()
    (tmp_path / "c.toml").write_text(f'[collector]\ndatabase = "{url}"')
    before = old.read_bytes(), set(tmp_path.iterdir())
    assert edgewatch("migrate", old, "-c", "c.toml").code == 0
    again = edgewatch("migrate", old, url)
    assert (again.code, "already holds data" in again.err) == (2, True)
    assert (old.read_bytes(), set(tmp_path.iterdir())) == before
    Store(old).close()
    with contextlib.closing(sqlite3.connect(old)) as source:
        query = "SELECT name FROM sqlite_master WHERE type = 'table' AND name != 'sqlite_sequence'"
        for count in [f"SELECT count(*) FROM {table}" for (table,) in source.execute(query)]:
            assert postgres.execute(count, url) == source.execute(count).fetchall(), count


def test_a_move_takes_what_a_killed_collector_left_in_its_log(postgres, opened, edgewatch, tmp_path):
    opened(tmp_path / "c.db").add_alert(NODE, an_alert(), 0)
    for end in "", "-wal":
        shutil.copy(tmp_path / f"c.db{end}", tmp_path / f"killed.db{end}")
    assert edgewatch("migrate", "killed.db", url := postgres.create()).code == 0
    assert opened(url).after(0, 9) == [(1, NODE, an_alert())]


def test_a_move_refuses_a_wrong_file_and_a_running_collector(postgres, opened, edgewatch, tmp_path):
    url, old = postgres.create(), released(2, tmp_path)
    (tmp_path / "text").write_text("not a database")
    for arguments in (
        ("absent", url),
        ("text", url),
        (FIXTURES / "format-1/journal.db", url),
        (url, old),
        (old,),
    ):
        result = edgewatch("migrate", *arguments)
        assert (result.code, result.err.count("\n"), PASSWORD in result.err) == (2, 1, False)
    for database in old, url:
        with opened(database).claim():
            assert "Stop it first" in edgewatch("migrate", old, url).err


def test_any_text_is_stored_and_found(database, opened):
    store, long = opened(database), "".join(hashlib.sha256(bytes([k])).hexdigest() for k in range(70))
    operations, texts = (
        Operations(store, FleetView(store)),
        ["a\0b", "a\N{SYMBOL FOR NULL}b", long, f"{long}x", "%s?\\😀"],
    )
    for k, text in enumerate([*texts, long[:700]], 1):
        store.add_alert(NODE, an_alert(k, series=text, detector=text, severity=text), 0)
    for text in texts:
        assert [alert["series"] for alert in operations.alerts({"series": text})["alerts"]] == [text]
    assert operations.alert("\0", "n", "\0") is operations.node("s", "\0") is None
    operations.judge(*NODE, "0a1b2c-1", "real")
    ((_, command),) = (sender := commands.CommandSender(store)).due(0)
    sender.on_status(NODE, Status("online", answered=command.ticket, refusal="\0"), False)
    assert operations.alert(*NODE, "0a1b2c-1")["orders"][0]["state"] == "refused"


def test_a_store_follows_and_sends_commands_to_its_own_sites_alone(database, opened):
    whole, ours = opened(database), opened(database, ["a"])
    for origin in A, B:
        whole.add_alert(origin, an_alert(2), 0)
        Operations(whole, FleetView(whole)).silence(*origin, "0a1b2c-2", 60)
    assert (ours.after(1, 9), ours.after(0, 9)) == ([], [(1, A, an_alert(2))])
    assert (ours.open_alerts(), ours.with_gaps()) == ([(A, an_alert(2), 0)], [A])
    assert [origin for origin, _ in commands.CommandSender(ours).due(0)] == [A]
    whole.add_alert(A, an_alert(3), 0)
    assert ours.after(1, 9) == [(3, A, an_alert(3))]
    assert whole.session != ours.session == opened(database, ["a", "a"]).session


def test_sharing_the_sites_out_anew_skips_no_alert(database, opened):
    whole, a, b, both = (opened(database, sites) for sites in ("", "a", "b", "ab"))
    whole.set_bookmark("hook", 3)
    a.set_bookmark("hook", 9)
    assert [store.bookmark("hook") for store in (a, b, both)] == [9, 3, 3]
    b.set_bookmark("hook", 7)
    assert (whole.bookmark("hook"), both.bookmark("hook"), a.bookmark("other")) == (7, 7, None)
    whole.set_bookmark("hook", 12)
    assert a.bookmark("hook") == 12


@pytest.mark.parametrize(("first", "second"), [("", ""), ("", "a"), ("a", ""), ("ab", "bc")])
def test_sets_of_sites_that_overlap_are_never_both_owned(database, opened, first, second):
    with opened(database, first).claim(), pytest.raises(OwnedError), opened(database, second).claim():
        pass


def test_a_reader_never_passes_an_arrival_that_is_committed_late(postgres, opened):
    slow, quick, reader = (opened(url) for url in [postgres.create()] * 3)
    with ThreadPoolExecutor() as pool, slow.transaction() as database:
        slow._insert(database, A, an_alert(), 0)
        later = pool.submit(quick.add_alert, B, an_alert(), 0)
        wait_for(lambda: later.done() or postgres.execute("SELECT 1 FROM pg_locks WHERE NOT granted"))
        assert reader.after(0, 9) == []
    assert [origin for _, origin, _ in reader.after(0, 9)] == [A, B]


def test_after_a_restart_of_the_server_a_store_reconnects_but_a_claim_is_over(postgres, opened):
    store = opened(postgres.create())
    with store.claim() as owner:
        owner.add_alert(NODE, an_alert(), 0)
        postgres.stop()
        postgres.start()
        for _ in range(2):
            with pytest.raises(StorageError):
                owner.add_alert(NODE, an_alert(2), 0)
    assert store.newest_arrival() == 1


def test_a_database_that_is_foreign_newer_or_not_unicode_is_refused(postgres):
    foreign, newer = postgres.create(), postgres.create()
    postgres.execute("CREATE TABLE alerts (x int)", foreign)
    Store(newer).close()
    postgres.execute("UPDATE edgewatch SET format = 99", newer)
    latin = postgres.create("ENCODING LATIN1 TEMPLATE template0")
    for url, problem in (foreign, "other data"), (newer, "newer"), (latin, "UTF8"):
        with pytest.raises(StorageError, match=problem):
            Store(url)


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://tester:hunter2@{server}/postgres",
        "postgresql://tester:hunter2@127.0.0.1:{closed}/x",
        "postgresql://tester:hunter2%zz@{server}/x",
        "postgresql://tester:hunter2/x@{server}/x",
        "postgresql://tester:x@hunter2@{server}/x",
        "postgresql://{server}/x?password=hunter2&hunter2",
        "postgresql:/tester:hunter2@{server}/x",
    ],
)
def test_no_error_shows_the_password(postgres, edgewatch, tmp_path, url):
    url = url.format(server=f"127.0.0.1:{postgres.port}", closed=free_port())
    result = edgewatch("migrate", released(1, tmp_path), url)
    assert (bool(result.code), result.err.count("\n"), "hunter2" in result.err) == (True, 1, False)


def test_psycopg_is_needed_only_for_postgres(tmp_path):
    script = (
        "import sys; sys.modules['psycopg'] = None; "
        "import edgewatch.collector.service, edgewatch.cli as c; c.main()"
    )
    arguments = "migrate", released(1, tmp_path), f"postgresql://127.0.0.1:{free_port()}/x"
    result = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
    assert result.stderr.startswith('this needs the "postgres" extra')


@pytest.mark.parametrize("is_large", [False, True])
def test_damage_is_found_at_the_start_or_in_a_large_file_at_first_use(
    is_large, opened, tmp_path, monkeypatch
):
    path = tmp_path / "collector.db"
    Store(path).close()
    with contextlib.closing(sqlite3.connect(path)) as plain:
        query = "SELECT (rootpage - 1) * page_size FROM sqlite_master, pragma_page_size WHERE name = 'holes'"
        (offset,) = plain.execute(query).fetchone()
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"\xff" * 100)
    if is_large:
        monkeypatch.setattr("edgewatch.collector.storage.backends.sqlite._CHECKED_BYTES", 0)
    store, aside = opened(path), tmp_path / "collector.db.corrupt-1"
    if is_large:
        assert not aside.exists()
        with pytest.raises(StorageError, match="malformed"), store.transaction() as database:
            database.execute("SELECT * FROM holes")
    assert aside.exists()
    with store.transaction() as database:
        assert database.execute("SELECT * FROM holes").fetchall() == []
