"""The `regex` format reads any line of text, by the named groups of a regular expression."""

import re

from edgewatch.agent.formats.named import NamedParser
from edgewatch.agent.formats.settings import FormatSettings

_PADDED_SIGN = re.compile(r"^([-+]) +")
"""Scales print the sign in a column of its own, as in `-  12.5`."""


class RegexParser(NamedParser):
    """The `regex` format takes its fields from the named groups of `pattern`."""

    keys = ("pattern", "id_field")
    _unreadable = 'does not match "pattern"'

    def __init__(self, settings: FormatSettings, *, midway: bool = False) -> None:
        super().__init__(settings, midway=midway)
        try:
            self._pattern = re.compile(settings.pattern or "")
        except (re.error, OverflowError, RecursionError) as error:
            raise ValueError(f'"pattern" must be a regular expression: {error}') from None
        groups = tuple(self._pattern.groupindex)
        self.names = tuple(group for group in groups if group not in self._id_fields)
        if not self.names:
            raise ValueError(r""""pattern" must have a named group for a value, as in 'T=(?P<t>\S+)'""")
        if not set(self._id_fields) <= set(groups):
            raise ValueError(f'"id_field" must be a group of "pattern": {", ".join(groups)}')

    def _split(self, line: str) -> dict[str, str]:
        match = self._pattern.search(line)
        cells = match.groupdict("") if match else {}
        return {name: _PADDED_SIGN.sub(r"\1", cell) for name, cell in cells.items()}
