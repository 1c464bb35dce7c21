"""An NMEA 0183 sentence is `$`, an address and fields, then `*` and the XOR of the bytes between, in hex."""

import re
from collections.abc import Callable
from functools import reduce
from operator import xor

from edgewatch.agent.formats.guessed_check import GuessedCheck
from edgewatch.agent.formats.lines import MAX_LINE_BYTES, TOO_LONG

_START = re.compile(rb"[$!](?P<address>[A-Z][A-Z0-9][A-Z]{3}|P[A-Z]{3}[A-Z0-9]{0,6}),")
"""The address is a talker and a type, or P and a maker's code. A logger may put a time before it."""
_OTHER_START = re.compile(rb"[$!]\w+,")
"""A sketch's own sentence may begin so, and end in a checksum of any kind."""
_ANY_START = re.compile(rb"[$!]")
_CHECKSUM = re.compile(rb"\*([0-9A-Fa-f]{2})\s*$")
_MOST_ADDRESSES = 64
_BAD = "bad NMEA checksum"
_LACKING = "no NMEA checksum"


def line_check(checksum: str | None) -> Callable[[bytes], str]:
    """Return what tells why a line must be skipped, under the config's `checksum`."""
    if checksum not in (None, "none", "nmea"):
        raise ValueError('"checksum" must be "nmea" or "none", or else "vedirect" or "dsmr" with "regex"')
    return SentenceCheck(is_guess=True).fault if checksum is None else _fault if checksum == "nmea" else _pass


def _pass(line: bytes) -> str:
    return ""


def _fault(line: bytes) -> str:
    """Return why a line must be skipped where each must have a good checksum, or else nothing."""
    if len(line) > MAX_LINE_BYTES:
        return TOO_LONG
    start = _START.search(line) or _ANY_START.search(line)
    if not start or not (given := _CHECKSUM.search(line, start.end())):
        return _LACKING
    return "" if reduce(xor, line[start.start() + 1 : given.start()], 0) == int(given[1], 16) else _BAD


class SentenceCheck:
    """This checks the sentences that have a checksum. Old instruments send none.

    Once an address has come with a good one, a sentence of it that lacks one was cut short.
    """

    def __init__(self, *, is_guess: bool) -> None:
        """With `is_guess`, the lines may only look like NMEA, and an address that always fails is let by."""
        self._is_guess = is_guess
        self._checks: dict[bytes, GuessedCheck] = {}
        self._has_passed = False

    def fault(self, line: bytes) -> str:
        """Return why the line must be skipped, or else nothing."""
        if len(line) > MAX_LINE_BYTES:
            return TOO_LONG
        if not (start := _START.search(line)):
            has_lost_start = self._has_passed and _CHECKSUM.search(line) and not _OTHER_START.match(line)
            return _BAD if has_lost_start and _fault(line) else ""
        address = start["address"]
        fault = _fault(line)
        if fault == _LACKING and not (address in self._checks and self._checks[address].has_passed):
            return ""
        self._has_passed |= not fault
        return fault if self._rejects(address, passed=not fault) else ""

    def _rejects(self, address: bytes, *, passed: bool) -> bool:
        if address not in self._checks:
            if len(self._checks) >= _MOST_ADDRESSES:  # Noise makes addresses without end.
                oldest = min(self._checks, key=lambda each: self._checks[each].has_passed)
                del self._checks[oldest]
            self._checks[address] = GuessedCheck()
        return self._checks[address].rejects(passed=passed) or not (passed or self._is_guess)
