"""This module recognises lines that name their own fields, as JSON or as `label: value` pairs."""

import re
from collections.abc import Iterator, Sequence

from edgewatch.agent.values.json_text import split_json
from edgewatch.agent.values.keys import id_keys, sender_of
from edgewatch.agent.values.labelled import split_labelled
from edgewatch.agent.values.names import series_name
from edgewatch.agent.values.numbers import Fields, parse_number
from edgewatch.agent.values.units import split_quantity
from edgewatch.onboarding.draft import Draft
from edgewatch.onboarding.names import as_unit, is_id, is_known_unit, split_unit

_GLUED_UNIT = re.compile(r"[-+]?\d+([.,]\d+)?[^\d\s:.,/-]{1,8}(/\w+)?")
_UNREAD = re.compile(r"/$|(^|\s)[-+(]?\d")
"""What follows a value is half a unit, or holds a number that has no label."""


def guess_json(lines: Sequence[str]) -> Draft:
    return _draft("json", [split_json(line) for line in lines])


def guess_labels(lines: Sequence[str]) -> Draft:
    records = [_without_units(line) for line in lines]
    draft = _draft("labels", records)
    for line, record in zip(lines, records, strict=True):
        for label, text in _trailing_texts(line, record):
            if parse_number(record[label]) is not None and (unit := as_unit(text)):
                draft.units[series_name(label)] = unit
    draft.units.pop("", None)
    return draft


def has_strange_units(lines: Sequence[str]) -> bool:
    """Return whether `labels` would take a unit for part of a number, or for the start of the next label."""
    for line in lines:
        record = _without_units(line)
        readings = [cell for label, cell in record.items() if not is_id(label, holds_text=True)]
        if any(_GLUED_UNIT.fullmatch(cell) and parse_number(cell) is None for cell in readings):
            return True
        later_labels = list(record)[1:]
        if any("  " in label or (" " in label and is_known_unit(label.split()[0])) for label in later_labels):
            return True
        if any(_UNREAD.search(text) for _, text in _trailing_texts(line, record)):
            return True
    return False


def _without_units(line: str) -> Fields:
    return {label: split_quantity(cell)[0] for label, cell in split_labelled(line).items()}


def _draft(format_name: str, records: Sequence[Fields]) -> Draft:
    draft = Draft(keys={"format": format_name})
    labels = {label: name for record in records for label in record if (name := series_name(label))}
    draft.units = {name: unit for label, name in labels.items() if (unit := split_unit(label)[1])}
    named = [{labels[label]: cell for label, cell in record.items() if label in labels} for record in records]
    ids = id_keys({key: cells[key] for cells in named for key in id_keys(cells)} | {"value": ""})
    # An id that has not come twice may number the lines. The source can tell, as it hears more of them.
    senders = [sender for cells in named if (sender := sender_of(cells, ids))]
    if len(set(senders)) < len(senders):
        draft.keys["id_field"] = ids
    return draft


def _trailing_texts(line: str, record: Fields) -> Iterator[tuple[str, str]]:
    """Yield each label with what stands between its value and the next label or separator."""
    spans = []
    position = 0
    for label, cell in record.items():
        pair = re.compile(rf"{re.escape(label)}\s*[:=]\s*{re.escape(cell)}").search(line, position)
        if pair:
            spans.append((label, pair.start(), position := pair.end()))
    for k, (label, _, end) in enumerate(spans):
        following = spans[k + 1][1] if k + 1 < len(spans) else len(line)
        yield label, re.split(r"[,;|\t]", line[end:following])[0].strip()
