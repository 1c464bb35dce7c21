"""This module finds the checksum that a stream of lines carries, so that a pattern sees only sound lines.

The stream starts as plain lines, of which NMEA sentences are checked one by one. If a VE.Direct or DSMR
telegram opens, lines are held from then on until their telegram's checksum has passed. If that proves a
wrong guess, the stream is plain lines again, for good.
"""

from collections.abc import Iterator

from edgewatch.agent.formats.dsmr import DsmrFramer
from edgewatch.agent.formats.guessed_check import GuessedCheck
from edgewatch.agent.formats.lines import LineFramer
from edgewatch.agent.formats.nmea_checksum import line_check
from edgewatch.agent.formats.telegrams import UNENDED, Telegram, TelegramFramer
from edgewatch.agent.formats.vedirect import VeDirectFramer

TELEGRAM_FRAMERS: dict[str, type[TelegramFramer]] = {"vedirect": VeDirectFramer, "dsmr": DsmrFramer}

_LONGEST_OPENING = 128


class CheckedLines:
    """This gives a stream as telegrams. A plain line is a telegram of its own."""

    def __init__(self, checksum: str | None, *, midway: bool) -> None:
        """`checksum` is the config's, and None has it guessed."""
        named = TELEGRAM_FRAMERS.get(checksum or "")
        self._telegrams = named(midway=midway) if named else None
        self._lines = LineFramer(midway=midway)
        self._fault_of = line_check("none" if named else checksum)
        self._guess = None if checksum else GuessedCheck()
        self._tail = b"" if midway else b"\n"
        """An opening may begin in these last bytes."""

    def feed(self, data: bytes) -> Iterator[Telegram]:
        if self._guess and not self._telegrams:
            recent = self._tail + data
            self._tail = recent[-_LONGEST_OPENING:]
            matches = ((kind.opening.search(recent), kind) for kind in TELEGRAM_FRAMERS.values())
            if openings := [(match, kind) for match, kind in matches if match]:
                match, kind = min(openings, key=lambda opening: opening[0].end())
                yield from self._plain(recent[len(recent) - len(data) : match.end() - 1])
                self._telegrams = kind(midway=match.lastgroup == "tail")
                data = recent[match.start() + 1 :]
        yield from self._framed(self._telegrams, data) if self._telegrams else self._plain(data)

    def _plain(self, data: bytes) -> Iterator[Telegram]:
        for line in self._lines.feed(data):
            yield Telegram(line, [line], self._fault_of(line))

    def _framed(self, framer: TelegramFramer, data: bytes) -> Iterator[Telegram]:
        for telegram in framer.feed(data):
            if self._guess and self._is_disproved(self._guess, telegram):
                self._guess = self._telegrams = None
                self._lines = LineFramer()
                yield from self._plain(telegram.data + framer.unfinished)
                return
            yield telegram

    @staticmethod
    def _is_disproved(guess: GuessedCheck, telegram: Telegram) -> bool:
        is_rejected = guess.rejects(passed=not telegram.fault)
        return bool(telegram.fault and not is_rejected) or (
            telegram.fault == UNENDED and not guess.has_passed
        )
