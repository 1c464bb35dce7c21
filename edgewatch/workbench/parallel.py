"""This module spreads independent jobs over the machine's cores, and shows their progress."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

from edgewatch.progress import Progress

T = TypeVar("T")

_inherited: Sequence[Callable[[], Any]] = ()
"""In a worker, these are all the jobs. It gets them by forking, so their data is never copied."""


def run_all(jobs: Sequence[Callable[[], T]], progress: Progress) -> list[T]:
    """Return each job's result, in order. The error of the first job that fails is raised here."""
    workers = min(_cores(), len(jobs))
    results: list[T] = []
    pool = None
    if workers > 1:
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start_worker, (jobs,))
    try:
        for result in pool.map(_run, range(len(jobs))) if pool else (job() for job in jobs):
            results.append(result)
            progress.show(len(results) / len(jobs))
    finally:
        progress.clear()
        if pool:
            pool.shutdown(cancel_futures=True)
    return results


def _cores() -> int:
    """Return how many cores this process may use. Only on Linux is it safe to fork with NumPy loaded."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1


def _start_worker(jobs: Sequence[Callable[[], Any]]) -> None:
    global _inherited
    _inherited = jobs
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker at once, with no traceback.


def _run(index: int) -> Any:
    return _inherited[index]()
