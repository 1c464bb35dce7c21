"""An id never means two alerts, whatever is done to the state folder between runs."""

import contextlib
import shutil
import time
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.harness.samples import an_alert
from edgewatch.agent.state.checkpoint import Checkpoint
from edgewatch.transports.messages.backfill import Gaps
from edgewatch.transports.messages.status import MAX_EPOCHS, Epoch
from edgewatch.transports.storage import epochs, witness
from edgewatch.transports.storage.journal import Journal

pytestmark = pytest.mark.usefixtures("reboot")


def opened(folder, issued=0):
    return contextlib.closing(Journal(folder / "journal.db", issued=issued))


def fire(journal, **changes):
    """Raise the next alert, and return it as it is published."""
    alert = an_alert(journal.last + 1, id=f"{journal.epoch}-{journal.last + 1}", **changes)
    journal.append([alert])
    return journal.find(alert.id)


def run(folder, count=1, sent=True):
    with opened(folder) as journal:
        alerts = [fire(journal) for _ in range(count)]
        journal.mark_sent(alerts * sent)
    return alerts


def saved_after(alert):
    return Checkpoint(epoch=alert.epoch, sequence=alert.sequence, open_alerts=[alert])


def put_back_in_place(backup, folder):
    shutil.copytree(backup, folder, dirs_exist_ok=True)


def put_back_anew(backup, folder):
    shutil.rmtree(folder)
    shutil.copytree(backup, folder)


def test_a_restart_keeps_the_epoch_and_a_reboot_runs_the_sequence_on_in_a_new_one(tmp_path, reboot):
    first, second = run(tmp_path) + run(tmp_path)
    reboot()
    (third,) = run(tmp_path)
    assert first.epoch == second.epoch != third.epoch
    with opened(tmp_path) as journal:
        assert journal.epochs == (Epoch(first.epoch, 1, 2), Epoch(third.epoch, 3, 3))
        assert (list(journal.since(0)), journal.lost) == ([first, second, third], 0)


@pytest.mark.parametrize("put_back", [put_back_in_place, put_back_anew])
@pytest.mark.parametrize("reboots", [False, True])
def test_a_folder_that_is_put_back_again_and_again_reuses_no_id(tmp_path, reboot, put_back, reboots):
    folder, backup = tmp_path / "state", tmp_path / "backup"
    alerts = run(folder)
    shutil.copytree(folder, backup)
    for _ in range(3):
        alerts += run(folder, 2)
        put_back(backup, folder)
        if reboots:
            reboot()
    assert len({alert.id for alert in alerts}) == 7


def test_clones_share_no_new_id(tmp_path):
    run(tmp_path / "a")
    for name in "bc":
        shutil.copytree(tmp_path / "a", tmp_path / name)
    assert len({run(tmp_path / name)[0].id for name in "abc"}) == 3


def test_a_machine_that_is_resumed_from_a_snapshot_begins_an_epoch_once_its_clock_is_set(
    tmp_path, monkeypatch
):
    with opened(tmp_path) as journal:
        first, later = fire(journal), time.time() + 3600
        monkeypatch.setattr(witness.time, "time", lambda: later)
        end = fire(journal, episode=1, state="resolved")
    assert (end.epoch != first.epoch, end.sequence, end.first_id) == (True, 2, first.id)


def test_a_folder_for_notes_that_others_can_write_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.delenv("RUNTIME_DIRECTORY")
    monkeypatch.setattr(witness, "_SHARED_MEMORY", tmp_path)
    assert len({alert.epoch for alert in run(tmp_path / "a") + run(tmp_path / "a")}) == 1
    next(tmp_path.glob("edgewatch-*")).chmod(0o777)
    assert len({alert.epoch for alert in run(tmp_path / "a") + run(tmp_path / "a")}) == 2


def test_an_episode_goes_on_through_reboots_that_raise_nothing(tmp_path, reboot):
    (first,) = run(tmp_path)
    checkpoint = saved_after(first)
    for _ in range(3):
        reboot()
        with opened(tmp_path) as journal:
            checkpoint.follow(journal)
            assert (checkpoint.open_alerts, journal.last_id, journal.name) == ([first], first.id, first.epoch)


def test_unsent_alerts_that_a_restore_overwrites_are_counted_and_their_episodes_forgotten(tmp_path):
    folder, backup = tmp_path / "state", tmp_path / "backup"
    checkpoint = saved_after(first := run(folder)[0])
    shutil.copytree(folder, backup)
    run(folder, 2)
    run(folder, 3, sent=False)
    put_back_in_place(backup, folder)
    with opened(folder) as journal:
        checkpoint.follow(journal)
        assert (journal.lost, checkpoint.open_alerts, journal.last_id) == (3, [], f"{journal.epoch}-6")
        assert journal.backfill(Gaps("backfill", first.epoch, ((1, 6),))) == (
            [first],
            Gaps("gone", first.epoch, ((2, 6),)),
        )
    with opened(folder) as journal:
        assert journal.lost == 3


def test_an_episode_outlives_a_journal_that_is_deleted_between_runs(tmp_path):
    checkpoint = saved_after(first := run(tmp_path)[0])
    (tmp_path / "journal.db").unlink()
    with opened(tmp_path, issued=1) as journal:
        checkpoint.follow(journal)
        assert (checkpoint.open_alerts, journal.last, journal.lost) == ([first], 1, 0)


def test_a_journal_that_is_gone_after_a_reboot_counts_as_a_loss(tmp_path, reboot):
    run(tmp_path, 5)
    (tmp_path / "journal.db").unlink()
    reboot()
    with opened(tmp_path, issued=5) as journal:
        assert (journal.lost, journal.last_id) == (1, f"{journal.epoch}-6")


def test_an_emptied_folder_begins_afresh(tmp_path):
    run(tmp_path, 5)
    (tmp_path / "journal.db").unlink()
    with opened(tmp_path) as journal:
        assert (journal.last, journal.lost, journal.epochs) == (0, 0, ())


def test_an_episode_keeps_its_first_id_across_a_full_disk_and_a_restart(tmp_path):
    with opened(tmp_path) as journal:
        first = fire(journal)
        journal._disk._database.execute("PRAGMA query_only = ON")
        raised = [replace(first, id=f"{first.epoch}-{n}", episode=e) for n, e in [(2, 1), (3, 3), (4, 3)]]
        journal.append(raised)
        published = journal.unsent(9)
        journal._disk._database.execute("PRAGMA query_only = OFF")
    first_ids = [first.id, f"{published[2].epoch}-3"]
    assert [alert.first_id for alert in published] == [first_ids[n] for n in (0, 0, 1, 1)]
    assert first.epoch != published[2].epoch
    checkpoint = Checkpoint(epoch=first.epoch, sequence=4, open_alerts=[raised[0], raised[2]])
    with opened(tmp_path) as journal:
        checkpoint.follow(journal)
    assert [alert.first_id for alert in checkpoint.open_alerts] == first_ids


@given(st.integers(0, 40), st.integers(0, 99))
def test_every_epoch_gets_its_turn_in_a_status_and_the_latest_is_in_each(count, start):
    known = [Epoch(f"e{n}", n, n) for n in range(count)]
    pages = [epochs.page(known, start + turn) for turn in range(count // 4 + 1)]
    assert {epoch for page in pages for epoch in page} == set(known)
    assert all(len(page) <= MAX_EPOCHS and list(page[-1:]) == known[-1:] for page in pages)
