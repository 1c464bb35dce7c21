"""A user's pattern may backtrack for years on one damaged line. This module matches it under a time limit.

Python's `re` has no limit and holds the interpreter's lock, so it would stop the whole agent. Matchers that
take linear time lack lookarounds and back-references. The `regex` library has both, and a limit.
"""

import math
import re
import time
import warnings
from contextlib import suppress

from edgewatch.agent.formats.pattern_dialect import translate

_QUICK_S = 0.002
"""A line is first tried for this long with the lock held, which is the cheaper way. Most take microseconds.

Longer spares slow patterns a second try, but lets a run of damaged lines hold up other threads more.
"""
_LIMIT_S = 0.25
"""It is then tried for this long while other threads run. More allows slower patterns, but delays a stop."""
_REST_FACTOR = 10
"""Second tries that fail may take one part in this many of the time. Beyond that, a line gets only its first.

Less loses fewer good lines of a slow pattern among damaged ones, but lets those cost more.
"""
_SAVED_REST_S = 5.0
"""This much rest can be saved up, so that a few failures together cost no other line its second try."""


class BoundedPattern:
    """This matches as `re.search` does, or gives up."""

    def __init__(self, text: str) -> None:
        """Raise `ValueError` if `re` would not take the pattern."""
        import regex  # Only a config that has a pattern pays for it.

        try:
            with warnings.catch_warnings(action="ignore", category=FutureWarning):
                checked = re.compile(text)
            self._pattern = regex.compile(translate(checked), regex.VERSION1)
        except (re.error, regex.error, ValueError, OverflowError, RecursionError) as error:
            raise ValueError(f'"pattern" must be a regular expression: {error}') from None
        self.groups = tuple(checked.groupindex)
        self._resting_until = -math.inf

    def search(self, line: str) -> dict[str, str]:
        """Return the named groups of the first match, if any. Raise `ValueError` if it takes too long."""
        try:
            match = self._pattern.search(line, timeout=_QUICK_S, concurrent=False)
        except TimeoutError:
            return self._search_at_length(line)
        return match.groupdict("") if match else {}

    def _search_at_length(self, line: str) -> dict[str, str]:
        if (began := time.monotonic()) >= self._resting_until:
            with suppress(TimeoutError, MemoryError):
                match = self._pattern.search(line, timeout=_LIMIT_S, concurrent=True)
                if match:
                    return match.groupdict("")
            rest_from = max(self._resting_until, began - _SAVED_REST_S)
            self._resting_until = rest_from + _REST_FACTOR * (time.monotonic() - began)
        raise ValueError(r'"pattern" takes too long on it. Avoid repeats within repeats, as in (\d+\.?)+')
