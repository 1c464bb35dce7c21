"""Measures `modes` on a solar heating controller, with planted conflicts of a relay and a temperature.

Each month's first half trains a model, and its second half is scored, as it is and with each planting.
Run `python -m benchmarks.modes [tune|check]`, with EDGEWATCH_DATA set as docs/methods/results.md describes.
"""

import dataclasses
import os
import pkgutil
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from edgewatch.agent.block import Block
from edgewatch.agent.recording import ReadSettings
from edgewatch.detectors import DETECTORS
from edgewatch.workbench.choice import model_rule
from edgewatch.workbench.playback import play
from edgewatch.workbench.recordings import WholeRecording

RELAY, TEMPERATURE = "relay1_pct", "temp1"  # The solar pump, and the collector whose heat switches it on.
METHODS = {
    "modes": ("modes", {}),
    "modes, reloaded": ("modes", {"variant": "reloaded"}),
    "ellipsoid": ("ellipsoid", {}),
}
FAULT_ROWS, LEAD_ROWS, PLACES = 60, 30, 10


def plantings(month: Block) -> Iterator[tuple[str, Block]]:
    """Yield short stretches of the second half, whose last hour has a fault in one column.

    Either the relay is inverted, or the temperature is that of an hour when the relay was the other way.
    """
    relay, temperature = month.names.index(RELAY), month.names.index(TEMPERATURE)
    values, length, random = month.values, LEAD_ROWS + FAULT_ROWS, np.random.default_rng(0)
    starts = np.arange(len(values) // 2, len(values) - length, length)
    steady = {
        word: [start for start in starts if (values[start : start + length, relay] == level).all()]
        for word, level in (("on", 100), ("off", 0))
    }
    for word, other, warmth, donors_warmth in ("off", "on", "cold", "hot"), ("on", "off", "hot", "cold"):
        for start in random.permutation(steady[word])[:PLACES] if steady[other] else ():
            rows, donor = slice(start, start + length), random.choice(steady[other])
            inverted, swapped = values[rows].copy(), values[rows].copy()
            inverted[LEAD_ROWS:, relay] = 100 - inverted[LEAD_ROWS:, relay]
            swapped[LEAD_ROWS:, temperature] = values[donor : donor + FAULT_ROWS, temperature]
            yield f"relay turned {other} while {warmth}", Block(month.names, month.times[rows], inverted)
            yield f"turned {donors_warmth} while relay {word}", Block(month.names, month.times[rows], swapped)


def judge(month: Block, type_name: str, options: dict, names: tuple[str, ...]) -> Counter:
    """Count the alerts with no planting, and the plantings whose first alert comes within their hour."""
    method, half = pkgutil.resolve_name(DETECTORS[type_name]), len(month.times) // 2
    model = method.train([month.spread(names).values[:half]], method.Training(**options))
    rules = [model_rule(type_name, dataclasses.replace(model, series=names), names)]

    def firing(block: Block) -> list[int]:
        return [row for each in play(rules, [block]) for row, alert in each.alerts if alert.state == "firing"]

    counts = Counter(alerts=len(firing(Block(month.names, month.times[half:], month.values[half:]))))
    counts["days"] = (month.times[-1] - month.times[half]) / 86_400
    for fault, block in plantings(month):
        counts[fault, "planted"] += 1
        counts[fault, "found"] += min(firing(block), default=0) >= LEAD_ROWS
    return counts


def measure(data: Path, part: str = "tune") -> dict:
    """Return the figures of each method, with every column and without the relays' second counters."""
    paths = sorted((data / "field" / part / "heating").glob("*.csv.gz"))
    months, figures = [WholeRecording(path, ReadSettings()).load() for path in paths], {}
    uncounted = tuple(name for name in months[0].names if not name.endswith("_seconds"))
    for columns, names in ("all columns", months[0].names), ("no counters", uncounted):
        for title, (type_name, options) in METHODS.items():
            total = Counter()
            for month in months:
                total.update(judge(month, type_name, options, names))
            faults = sorted({key[0] for key in total if isinstance(key, tuple)})
            figures[f"{title}, {columns}"] = {
                "alerts_a_day": total["alerts"] / total["days"],
                "found": {fault: (total[fault, "found"], total[fault, "planted"]) for fault in faults},
            }
    return figures


def main() -> None:
    for title, figures in measure(Path(os.environ["EDGEWATCH_DATA"]), *sys.argv[1:2]).items():
        found = "; ".join(f"{fault} {hits}/{count}" for fault, (hits, count) in figures["found"].items())
        print(f"{title}: {figures['alerts_a_day']:.2f} alerts a day; {found}")


if __name__ == "__main__":
    main()
