"""Many meters ignore a request that comes right after their last answer. This module finds how long to wait.

A request that fails soon after an answer is sent again after a silence. If that works twice running, the
haste was at fault, and the pause is doubled. One lost frame among good ones changes nothing.
"""

import math
import time
from collections.abc import Callable
from threading import Event

import structlog

from edgewatch.agent.sources.modbus.errors import ExceptionResponseError, NoAnswerError
from edgewatch.agent.sources.modbus.requests import Request
from edgewatch.agent.sources.modbus.settings import Settings

log = structlog.get_logger()

Read = Callable[[Request], list[int]]

_FIRST_PAUSE_S = 0.06
"""This covers the 40 to 60 ms that common meters ask for. Less would poll faster, but take longer to find."""
_FAILURES_TO_LENGTHEN = 2
_ANSWERS_TO_SHORTEN = 1000
"""A pause that was found is halved after this many answers in a row, in case a spell of noise caused it.

Fewer gets the speed back sooner, but each try costs a meter that does need the pause two timeouts.
"""


class Pacer:
    """The pacer spaces the requests on one bus, and keeps what it has learned across connections."""

    def __init__(self, settings: Settings) -> None:
        self._least_pause_s = settings.pause.total_seconds()
        self._timeout_s = settings.timeout.total_seconds()
        self._numbers_its_answers = settings.port.startswith("tcp://")
        self.pause_s = self._least_pause_s
        self._answered_at = -math.inf
        self._free_at = -math.inf
        self._hasty_gaps_s: list[float] = []
        """These gaps came before the latest requests that worked only at the second try."""
        self._answers = 0

    def ask(self, read: Read, request: Request, stop: Event, *, may_repeat: bool) -> list[int]:
        """Return what `read` gives for a request, or raise what it raises."""
        if stop.wait(max(self._answered_at + self.pause_s, self._free_at) - time.monotonic()):
            raise NoAnswerError(request.unit_id)
        sent_at = time.monotonic()
        gap_s = sent_at - self._answered_at
        try:
            words = self._exchange(read, request)
        except (NoAnswerError, ExceptionResponseError) as error:
            self._answers = 0
            is_refusal = isinstance(error, ExceptionResponseError) and not error.busy
            if is_refusal or not may_repeat or gap_s >= self._timeout_s:
                raise
            if stop.wait(sent_at + self._timeout_s - time.monotonic()):
                raise
            words = self._exchange(read, request)
            if isinstance(error, NoAnswerError) and not self._numbers_its_answers:
                # That may have been a late answer to the first try, with another still to come.
                self._free_at = time.monotonic() + 2 * self._timeout_s
            self._note_haste(gap_s)
        else:
            self._note_answer(gap_s)
        return words

    def _exchange(self, read: Read, request: Request) -> list[int]:
        try:
            words = read(request)
        except ExceptionResponseError:
            self._answered_at = time.monotonic()
            raise
        self._answered_at = time.monotonic()
        return words

    def _note_haste(self, gap_s: float) -> None:
        self._hasty_gaps_s.append(gap_s)
        if len(self._hasty_gaps_s) >= _FAILURES_TO_LENGTHEN:
            longer_s = min(max(_FIRST_PAUSE_S, 2 * min(self._hasty_gaps_s)), self._timeout_s)
            self._hasty_gaps_s.clear()
            if longer_s > self.pause_s:
                self.pause_s = longer_s
                log.info("the device needs a pause between requests", pause=f"{longer_s * 1000:.0f}ms")

    def _note_answer(self, gap_s: float) -> None:
        if self._hasty_gaps_s and gap_s < self._hasty_gaps_s[-1] + _FIRST_PAUSE_S / 4:
            self._hasty_gaps_s.clear()
        self._answers += 1
        if self._answers >= _ANSWERS_TO_SHORTEN:
            self._answers = 0
            self.pause_s = max(self.pause_s / 2, self._least_pause_s)
