"""This module spreads independent jobs over the machine's cores, and shows their progress on one line."""

import contextlib
import io
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from functools import partial
from typing import Any, TypeVar

from edgewatch.progress import REDRAW_S, Progress

T = TypeVar("T")

Job = Callable[[Callable[[float], None]], T]
"""A job is given a function, which it may call with the share of its work that is done."""

_inherited: Callable[[int], Any]
"""In a worker, this runs the job of a number. It came by forking, so the jobs' data is never copied."""


def run_all(task: str, jobs: Sequence[Job[T]]) -> list[T]:
    """Return the jobs' results. Those, their notes on stderr and their errors come in the jobs' order."""
    progress, shares = Progress(task), multiprocessing.RawArray("d", len(jobs))

    def note_share(index: int, share: float) -> None:
        shares[index] = share
        progress.show(sum(shares) / len(jobs))  # In a worker this draws nothing, as stderr is no terminal.

    def run(index: int) -> T:
        result = jobs[index](partial(note_share, index))
        note_share(index, 1.0)
        return result

    with contextlib.ExitStack() as stack:
        stack.callback(progress.clear)
        if (workers := min(_cores(), len(jobs))) <= 1:
            return [run(index) for index in range(len(jobs))]
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start_worker, (run,))
        stack.callback(pool.shutdown, cancel_futures=True)
        results = []
        for future in [pool.submit(_run_in_worker, index) for index in range(len(jobs))]:
            while wait([future], REDRAW_S).not_done:
                progress.show(sum(shares) / len(jobs))
            result, notes = future.result()
            if notes:
                progress.clear()
                sys.stderr.write(notes)
            progress.show(sum(shares) / len(jobs))
            results.append(result)
        return results


def _cores() -> int:
    """Return how many cores this process may use. Only on Linux is it safe to fork with NumPy loaded."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1


def _start_worker(run: Callable[[int], Any]) -> None:
    global _inherited
    _inherited = run
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker at once, with no traceback.


def _run_in_worker(index: int) -> tuple[Any, str]:
    with contextlib.redirect_stderr(io.StringIO()) as notes:
        return _inherited(index), notes.getvalue()
