"""Runs the full fault run: `python -m benchmarks.faults`."""

import sys

from benchmarks.faults import run
from benchmarks.faults.group import main
from benchmarks.faults.judges import FAILURES

if __name__ == "__main__":
    sys.exit(main(run.run, run.__doc__, FAILURES, alerts=10_000, faults=200, seed=1))
