"""Notes tell the user what was guessed or skipped in a recording, so that nothing is dropped unseen."""

from collections import Counter
from collections.abc import Iterable
from enum import Enum

from edgewatch.agent.recording.settings import option

_SHOWN_NAMES = 10
_SHOWN_CHARACTERS = 60


class Flaw(Enum):
    """Each flaw has a sentence for its note, and the noun that it counts."""

    SKIPPED = "{} skipped", "row"
    UNREADABLE = "{} with no number, read as missing", "cell"
    SHORT = "{} with too few cells, the last columns read as missing", "row"
    OUT_OF_ORDER = "{} out of time order, kept in place", "row"


class Tally:
    """A tally counts the flaws met in one pass over a file, and keeps the first example of each."""

    def __init__(self) -> None:
        self.counts: Counter[Flaw] = Counter()
        self._firsts: dict[Flaw, tuple[int, str]] = {}
        self._left_out: dict[str, None] = {}

    def add(self, flaw: Flaw, line_number: int, text: str, count: int = 1) -> None:
        self.counts[flaw] += count
        if flaw not in self._firsts or line_number < self._firsts[flaw][0]:
            self._firsts[flaw] = line_number, quote(text)

    def leave_out(self, column: str) -> None:
        if len(self._left_out) <= _SHOWN_NAMES:
            self._left_out[column] = None

    def notes(self) -> list[str]:
        notes = [f"columns left out, as not measurements: {listing(self._left_out)}"] * bool(self._left_out)
        for flaw in Flaw:
            if count := self.counts[flaw]:
                sentence, noun = flaw.value
                line_number, text = self._firsts[flaw]
                notes.append(f"{sentence.format(counted(count, noun))}; first at line {line_number}: {text}")
        if self.counts[Flaw.OUT_OF_ORDER]:
            notes[-1] += f'; to sort the rows, set {option("row_order")} to "time"'
        return notes


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def quote(text: str) -> str:
    """Show a piece of a file: short, on one line, and harmless to a terminal."""
    text = text.strip()
    shown = "".join(c if c.isprintable() else " " for c in text[:_SHOWN_CHARACTERS])
    return f'"{shown}..."' if len(text) > _SHOWN_CHARACTERS else f'"{shown}"'


def listing(names: Iterable[str]) -> str:
    quoted = [quote(name) for name in names]
    return ", ".join(quoted[:_SHOWN_NAMES]) + (" and more" if len(quoted) > _SHOWN_NAMES else "")
