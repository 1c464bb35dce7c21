"""The `regex` format reads any line of text, by the named groups of a regular expression."""

import re

from edgewatch.agent.formats.base import ParsedRecords, Refusal
from edgewatch.agent.formats.bounded_pattern import BoundedPattern
from edgewatch.agent.formats.checked_lines import CheckedLines
from edgewatch.agent.formats.lines import MAX_LINE_BYTES
from edgewatch.agent.formats.named import NamedParser
from edgewatch.agent.formats.settings import FormatSettings

_PADDED_SIGN = re.compile(r"^([-+]) +")
"""Scales print the sign in a column of its own, as in `-  12.5`."""


class RegexParser(NamedParser):
    """The `regex` format takes its fields from the named groups of `pattern`."""

    keys = ("pattern", "id_field", "checksum")
    may_be_slow = True
    _unreadable = 'does not match "pattern"'

    def __init__(self, settings: FormatSettings, *, midway: bool = False) -> None:
        super().__init__(settings, midway=midway)
        self._pattern = BoundedPattern(settings.pattern or "")
        self._lines = CheckedLines(settings.checksum, midway=midway)
        groups = self._pattern.groups
        self.names = tuple(group for group in groups if group not in self._id_fields)
        if not self.names:
            raise ValueError(r""""pattern" must have a named group for a value, as in 'T=(?P<t>\S+)'""")
        if not set(self._id_fields) <= set(groups):
            raise ValueError(f'"id_field" must be a group of "pattern": {", ".join(groups)}')

    def feed(self, data: bytes) -> ParsedRecords:
        found = ParsedRecords([], [])
        for telegram in self._lines.feed(data):
            if telegram.fault:
                found.refusals.append(Refusal(telegram.data[:MAX_LINE_BYTES].strip(), telegram.fault))
                continue
            records, refusals = len(found.records), len(found.refusals)
            for line in telegram.lines:
                self._read_into(found, line)
            # A pattern picks a line or two from a telegram, so the others are no fault.
            del found.refusals[refusals + (len(found.records) == records) :]
        return found

    def _split(self, line: str) -> dict[str, str]:
        return {name: _PADDED_SIGN.sub(r"\1", cell) for name, cell in self._pattern.search(line).items()}
