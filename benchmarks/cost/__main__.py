"""Runs edgewatch and its peers side by side, and prints the figures and their ratios. Use an idle machine."""

import argparse
import compileall
import platform

from benchmarks.cost import backends, blocks, host, methods, points, series, shapes, streams, training
from edgewatch.detectors.kernels import ROOT, backend

MEASURES = {
    "host": host.beside_collectd,
    "start": host.start,
    "zscore": points.zscore,
    "methods": methods.each,
    "shapes": shapes.beside_stumpi,
    "replay": points.replay,
    "text": streams.text,
    "binary": streams.binary,
    "series": series.many,
    "latency": streams.latency,
    "blocks": blocks.tails,
    "train": training.box,
    "backends": backends.others,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "measures", nargs="*", metavar="MEASURE", help=f"of {', '.join(MEASURES)}; default all"
    )
    names = parser.parse_args().measures or MEASURES
    if unknown := set(names) - MEASURES.keys():
        parser.error(f"unknown measure: {', '.join(unknown)}")
    for package in "agent", "collector", "detectors", "transports", "":  # `compileall` follows no links.
        compileall.compile_dir(ROOT / package, quiet=1)  # An install compiles them too.
    print(f"{platform.machine()}, Python {platform.python_version()}, kernels: {backend()}")
    for name in names:
        for line in MEASURES[name]():
            print(f"{name:9} {line}", flush=True)


if __name__ == "__main__":
    main()
