"""Jobs run in worker processes, and behave as if they ran here."""

import os
import sys
from functools import partial

import pytest

from edgewatch import progress
from edgewatch.agent.errors import InputError
from edgewatch.workbench.parallel import run_all


@pytest.fixture(params=[1, 3])
def cores(request, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(request.param)))
    return request.param


def note_and_return(number, show_share):
    print(number, file=sys.stderr)
    return number, os.getpid()


def test_results_and_notes_keep_their_order_and_one_core_needs_no_worker(cores, capsys):
    results = run_all("testing", [partial(note_and_return, number) for number in range(9)])
    assert [number for number, _ in results] == list(range(9))
    assert capsys.readouterr().err.split() == list("012345678")
    assert (os.getpid() in {pid for _, pid in results}) == (cores == 1)


def test_the_first_error_is_raised(cores):
    def fail(message, show_share):
        raise InputError(message)

    with pytest.raises(InputError, match=r"^first$"):
        run_all("testing", [id, partial(fail, "first"), partial(fail, "second")])


def test_a_terminal_sees_the_share_of_all_jobs_and_then_a_clean_line(cores, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_S", 0)
    monkeypatch.setattr(progress, "REDRAW_S", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run_all("testing", [lambda show_share: show_share(0.5)] * 2)
    assert capsys.readouterr().err.endswith("\rtesting 100%\r\x1b[K")
