"""Jobs run in worker processes, and behave as if they ran here."""

import os
from functools import partial

import pytest

from edgewatch.agent.errors import InputError
from edgewatch.progress import Progress
from edgewatch.workbench.parallel import run_all


@pytest.mark.parametrize("cores", [1, 3])
def test_results_keep_their_order_and_one_core_needs_no_worker(monkeypatch, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(cores)))
    results = run_all([partial(lambda k: (k, os.getpid()), k) for k in range(9)], Progress("testing"))
    assert [k for k, _ in results] == list(range(9))
    assert (os.getpid() in {pid for _, pid in results}) == (cores == 1)


def test_the_first_error_is_raised():
    def fail(message):
        raise InputError(message)

    with pytest.raises(InputError, match=r"^first$"):
        run_all([int, partial(fail, "first"), partial(fail, "second")], Progress("testing"))
