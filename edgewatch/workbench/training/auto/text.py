"""Puts a comparison of methods into a table and a few sentences."""

from collections.abc import Iterator

from edgewatch.workbench.evaluation.tables import TextTable, number
from edgewatch.workbench.training.auto.comparison import Comparison

_NOISY = 0.05  # A higher share of false alarms earns a warning.


def comparison_table(comparison: Comparison) -> TextTable:
    unit = "cycles" if comparison.is_of_cycles else "rows"
    held_out = f"{comparison.held_out:,} held-out good {unit} and " * bool(comparison.held_out)
    rows = [["method", "faults found", f"good {unit} that alarm", "F1"]]
    for result in comparison.results:
        if result.failure is None:
            figures = [f"{result.found:.0%}", number(result.false, ".1%"), f"{result.f1:.2f}"]
            rows.append([str(result.candidate), *figures])
    return TextTable(f"Judged on {held_out}{comparison.trials:,} planted faults, many of them faint", rows)


def conclusions(comparison: Comparison) -> Iterator[str]:
    for result in comparison.results:
        if result.failure:
            yield f"Could not try {result.candidate}: {result.failure}."
    best = comparison.best
    is_tie = any(result.f1 > best.f1 for result in comparison.results)
    yield f"Chose {best.candidate}{', the simplest of those that did about as well' * is_tie}."
    if best.false is None:
        yield "Too few cycles to hold any out, so false alarms were not measured. That takes 4."
    elif best.false > _NOISY:
        yield "Warning: it alarms on parts that it has not seen. Record more of the machine's good running."
