"""Repeats a few measures on each kernel back end. Each needs a process of its own."""

import os
import subprocess
import sys

from benchmarks.cost import host, points
from benchmarks.cost.blocks import engine_times_us
from edgewatch.detectors.kernels import backend

BLOCK_ROWS = 500


def others():
    for name in "compiled", "generic", "jit", "python":
        command, environment = [sys.executable, "-m", __name__], os.environ | {"EDGEWATCH_KERNELS": name}
        yield from subprocess.check_output(command, env=environment, text=True).splitlines()


def default_set_rate(rows):
    """Return the points a second of the engine alone, on noisy series, in all but its first block."""
    spent_us, _ = engine_times_us(1, BLOCK_ROWS, 50 + points.noise(BLOCK_ROWS + rows, points.SERIES))
    return 1e6 * rows * points.SERIES / spent_us[1:].sum()


def main():
    rows = 1000 if backend() == "python" else 100_000
    zscore_ns = points.our_ns("zscore", 20 * rows)
    speeds = (
        f"the default set {default_set_rate(rows):,.0f} points a second; zscore {zscore_ns:,.0f} ns a point"
    )
    for line in speeds, *host.start(3), *host.beside_collectd(30):
        print(f"{os.environ.get('EDGEWATCH_KERNELS', backend())}: {line}")


if __name__ == "__main__":
    main()
