"""Measures how the time and the memory to read a recording grow, at ten times its size.

Each shape holds the same three series. Time is the least CPU time of three passes, and memory is the peak
that `tracemalloc` sees in a further one. It fails if either grows much faster than the file.
"""

import argparse
import json
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from edgewatch.agent.recording import Recording

NAMES = "temp", "flow", "load"
MOST_GROWTH = 13
"""Ten times is linear. The rest allows for a sort, and for noise."""


def wide(times, values):
    rows = (",".join(map(str, [time, *row])) for time, row in zip(times, values.T.tolist(), strict=True))
    return "\n".join([",".join(["time", *NAMES]), *rows])


def by_series(times, values):
    rows = (
        f"{name},{value},{time}"
        for name, series in zip(NAMES, values.tolist(), strict=True)
        for time, value in zip(times, series, strict=True)
    )
    return "\n".join(["entity_id,state,last_changed", *rows])


def document(times, values):
    result = [
        {"metric": {"__name__": name}, "values": list(zip(times, map(str, series), strict=True))}
        for name, series in zip(NAMES, values.tolist(), strict=True)
    ]
    return json.dumps({"data": {"result": result}})


def iso(times):
    return np.datetime_as_string(np.array(times, "datetime64[s]"), timezone="UTC").tolist()


SHAPES = {
    "plain numbers": wide,
    "ISO times": lambda times, values: wide(iso(times), values),
    "newest first": lambda times, values: wide(iso(times[::-1]), values),
    "one series after another": lambda times, values: by_series(iso(times), values),
    "JSON document": document,
}


def measure(path, rows):
    def read():
        started = time.process_time()
        assert sum(len(block.times) for block in Recording(path).blocks()) == rows
        return time.process_time() - started

    seconds = min(read() for _ in range(3))
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000, help="rows in the smaller file")
    parser.add_argument("--shape", choices=SHAPES, action="append", help="only this shape")
    arguments = parser.parse_args()
    growths = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "recording")
        for name in arguments.shape or SHAPES:
            costs = []
            for rows in arguments.rows, 10 * arguments.rows:
                values = np.random.default_rng(0).normal(20, 1, (len(NAMES), rows)).round(2)
                path.write_text(SHAPES[name](range(1_700_000_000, 1_700_000_000 + rows), values))
                costs.append(measure(path, rows))
            (small_s, small_mib), (large_s, large_mib) = costs
            growths += [large_s / small_s, large_mib / small_mib]
            print(
                f"{name:<25} {small_s:.3f} s to {large_s:.3f} s ({growths[-2]:.1f} times), "
                f"{small_mib:.1f} MiB to {large_mib:.1f} MiB ({growths[-1]:.1f} times)",
                flush=True,
            )
    sys.exit(max(growths) > MOST_GROWTH)


if __name__ == "__main__":
    main()
