"""This module works out the wire format of some lines. It does no I/O.

Each format is guessed in turn, from the strictest to the loosest. A guess counts only if the parser that
the daemon would use reads most of the lines with it.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from edgewatch.agent.formats import FORMATS
from edgewatch.agent.formats.base import ParsedRecords
from edgewatch.agent.formats.lines import decode
from edgewatch.agent.sources.common.motes import Motes
from edgewatch.agent.sources.common.stream import StreamSettings
from edgewatch.agent.values.influx import is_surely_influx
from edgewatch.onboarding.draft import Draft
from edgewatch.onboarding.labelled import guess_json, guess_labels, has_strange_units
from edgewatch.onboarding.table import guess_table
from edgewatch.onboarding.template import guess_template

_FEWEST_JUDGED = 6
"""A guess is judged by the later half of the lines, as a device may boot with a banner, or by this many."""


class Guess(NamedTuple):
    draft: Draft
    repeats: int
    """This counts the samples of the series that had most."""


def guess(lines: Sequence[bytes], *, midway: bool = False) -> Guess | None:
    """Return how to read these lines, if that can be told. With `midway`, the first may be only a tail."""
    whole = [line for line in lines[midway:] if re.search(rb"\d|true|false", line)]
    judged = whole[-max(len(whole) // 2, _FEWEST_JUDGED) :]
    if not judged:
        return None
    for draft, least_share in _candidates([decode(line) for line in judged], list(map(decode, lines))):
        found = _parse(draft, judged)
        if found.records and len(judged) - len(found.refusals) >= least_share * len(judged):
            example = next(line for line in reversed(judged) if _parse(draft, [line]).records)
            draft.notes.insert(0, f"It sent: {decode(example)}")
            return Guess(draft, _read_values(draft, whole))
    return None


def _read_values(draft: Draft, lines: Sequence[bytes]) -> int:
    """Fill in the draft's values, and return the most samples that one series had."""
    records = _parse(draft, lines).records
    motes = Motes(
        StreamSettings.max_ids, StreamSettings.max_series, math.inf, may_split="fields" not in draft.keys
    )
    for record in records:
        motes.observe("", record, 0.0)
    rows, _ = motes.admit([("", record) for record in records], 0.0)
    draft.values = {name: value for row in rows for name, value in row.items()}
    counts = Counter(name for row in rows for name in row)
    fields = {field for record in records for field in record.samples}
    draft.units = {field: unit for field, unit in draft.units.items() if field in fields}
    return max(counts.values(), default=0)


def _candidates(lines: Sequence[str], headers: Sequence[str]) -> Iterator[tuple[Draft, float]]:
    """Yield each guess with the share of the lines that it must read."""
    yield Draft(keys={"format": "mysensors"}), 0.9  # Some lines of six plain numbers would fit it by chance.
    yield guess_json(lines), 0.5
    if 2 * sum(map(is_surely_influx, lines)) > len(lines):
        yield Draft(keys={"format": "influx"}), 0.5
    if not has_strange_units(lines):
        yield guess_labels(lines), 0.8
    if table := guess_table(lines, headers):
        yield table, 0.5
    if template := guess_template(lines):
        yield template, 0.8
    yield guess_labels(lines), 0.3


def _parse(draft: Draft, lines: Sequence[bytes]) -> ParsedRecords:
    keys: dict[str, Any] = draft.keys
    try:
        settings = StreamSettings(**keys)
    except ValueError:
        return ParsedRecords([], [])
    found = FORMATS[settings.format](settings).feed(b"\n".join(lines) + b"\n")
    return ParsedRecords(found.records, found.refusals)
