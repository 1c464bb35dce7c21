"""The peak memory of `read` and `replay` on a recording, and on one ten times as long."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROWS, COLUMNS = 100_000, 10


def peak_mib(*arguments):
    # VmHWM, because the peak that wait4 reports starts from this process's own.
    script = "import sys; from edgewatch.cli import main; main(sys.argv[1:]); "
    script += "sys.stderr.write(open('/proc/self/status').read())"
    with Path(os.devnull).open("w") as nowhere:
        done = subprocess.run(
            [sys.executable, "-c", script, *arguments], stdout=nowhere, stderr=subprocess.PIPE
        )
    return int(done.stderr.partition(b"VmHWM:")[2].split()[0]) / 1024


def main():
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{times}.csv") for times in (1, 10)]
        for path, rows in zip(paths, (ROWS, 10 * ROWS), strict=True):
            np.savetxt(path, np.random.default_rng(0).normal(size=(rows, COLUMNS)), "%.4f", ",")
        for command in "read", "replay":
            small, large = (peak_mib(command, path) for path in paths)
            print(f"{command}: {small:.0f} MiB, and {large / small:.2f} times that at ten times the rows")


if __name__ == "__main__":
    main()
