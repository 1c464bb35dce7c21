"""A checksum that the config does not name is guessed from the look of the data, and the guess may be wrong.

A sketch may imitate a known device and fill its checksum with zeros. Such a stream must still be read.
"""

_FAILURES_IF_UNPROVEN = 8
"""A check that has never passed is dropped after this many failures.

More rides out a noisier start, but loses more frames of a device that only looks as if it had the checksum.
"""
_FAILURES_IF_PROVEN = 100
"""An 8-bit check can pass by chance, so even one that has passed is dropped after this many in a row."""


class GuessedCheck:
    """This keeps the record of one guess, and says whether to act on it."""

    def __init__(self) -> None:
        self.has_passed = False
        self._failures_left = _FAILURES_IF_UNPROVEN

    def rejects(self, *, passed: bool) -> bool:
        """Take note of how a frame did, and return whether to skip it."""
        if self._failures_left <= 0:
            return False
        self.has_passed |= passed
        self._failures_left = _FAILURES_IF_PROVEN if passed else self._failures_left - 1
        return not passed
