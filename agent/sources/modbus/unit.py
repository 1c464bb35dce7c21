"""A unit is one device on a bus. This module polls one, and finds out which requests it will answer."""

import time
from collections import Counter, deque
from collections.abc import Mapping
from threading import Event
from typing import Protocol

from edgewatch.agent.sources.modbus.errors import ExceptionResponseError, NoAnswerError
from edgewatch.agent.sources.modbus.requests import Request

_MISSES_BEFORE_REST = 3
"""A unit counts as dead after this many empty polls. Fewer frees the bus sooner, but rests a noisy unit."""
_INQUIRE_EVERY = 4
"""A request that stays unanswered is looked into at every this many tries.

Fewer finds the cause sooner, but spends more timeouts on a dead unit.
"""


class Ask(Protocol):
    def __call__(self, request: Request, *, may_repeat: bool) -> list[int]: ...


class Unit:
    """A joined request that the unit refuses or ignores is replaced by one for each register, for good."""

    def __init__(self, requests: list[Request], rest_s: float) -> None:
        self._requests = requests
        self._rest_s = rest_s
        self._misses = 0
        self._unanswered = Counter[tuple[str, ...]]()
        """This counts the tries in a row that got no answer, by the names in the request."""
        self.resting_until = 0.0
        self.last_error = ""
        """This is the first error of the last poll."""

    def poll(self, ask: Ask, stop: Event) -> list[Mapping[str, float]]:
        """Return the samples of each answer."""
        answers: list[Mapping[str, float]] = []
        waiting = deque(self._requests)
        asked = []
        self.last_error = ""
        while waiting and not stop.is_set():
            request = waiting.popleft()
            try:
                if (words := self._read(ask, request)) is None:
                    waiting.extendleft(reversed(request.split()))
                    continue
                answers.append(request.decode(words))
            except ExceptionResponseError as error:
                self._record_error(request, error)
            except NoAnswerError as error:
                self._record_error(request, error)
                # Ask no more now: the unit may be dead, or its late answer could pass for the next.
                waiting.append(request)  # It goes last, in case the unit ignores only this request.
                break
            asked.append(request)
        self._requests = [*asked, *waiting]
        self._misses = 0 if answers else self._misses + 1
        if self._misses >= _MISSES_BEFORE_REST:
            self.resting_until = time.monotonic() + self._rest_s
        return answers

    def _read(self, ask: Ask, request: Request) -> list[int] | None:
        """Return the answer, or None if the request must be split."""
        names = tuple(request.registers)
        inquiries, since_inquiry = divmod(tries := self._unanswered.pop(names, 0), _INQUIRE_EVERY)
        try:
            try:
                return ask(request, may_repeat=not since_inquiry)
            except NoAnswerError:
                if since_inquiry or len(names) == 1 or not _answers(ask, _short_part(request, inquiries)):
                    self._unanswered[names] = tries + 1
                    raise
            try:  # The unit is alive, but it may only just have come back.
                return ask(request, may_repeat=True)
            except NoAnswerError:
                return None
        except ExceptionResponseError as error:
            if len(names) == 1 or error.busy:
                raise
            return None

    def _record_error(self, request: Request, error: Exception) -> None:
        self.last_error = self.last_error or f'"{next(iter(request.registers))}": {error}'


def _short_part(request: Request, turn: int) -> Request:
    """Return each register's own request in turn, since any one of them may be what the unit ignores."""
    parts = request.split()
    return parts[turn % len(parts)]


def _answers(ask: Ask, request: Request) -> bool:
    try:
        ask(request, may_repeat=False)
    except NoAnswerError:
        return False
    except ExceptionResponseError:
        pass
    return True
