"""This module listens to a serial port at one baud rate after another. It never writes to the port."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field

from edgewatch.agent.formats.lines import LineFramer, decode
from edgewatch.agent.sources.serial.port import Port
from edgewatch.agent.sources.serial.settings import LineSettings
from edgewatch.agent.sources.serial.source import QUIET_S, AnyPort, open_port
from edgewatch.onboarding.draft import Draft, UnreadableError
from edgewatch.onboarding.protocols import guess_protocol
from edgewatch.onboarding.wire import Guess, guess

BAUD_RATES = (115200, 9600, 57600, 38400, 19200, 4800, 230400, 74880, 460800, 921600, 2400, 1200)
"""The commonest come first."""

_MOST_LINES = 300
_MOST_BYTES = 2**17
_ENOUGH_S = 3.0
_ENOUGH_REPEATS = 3
"""Listening ends once lines have come for `_ENOUGH_S`, and a series has had this many samples.

More would find rarer fields and devices, but keeps the user waiting.
"""
_NOISE_S = 1.5
"""A rate is given up after this much noise. Less would give up during an ESP's boot, which has its own."""
_FEWEST_BYTES = 6
_SHOWN_LINES = 5


@dataclass
class _Heard:
    """This is what came at one baud rate."""

    baud: int
    midway: bool = False
    data: bytes = b""
    lines: list[bytes] = field(default_factory=list)
    found: Guess | None = None

    @property
    def is_noise(self) -> bool:
        """At a wrong rate, many bytes are control codes or beyond ASCII, and few lines end."""
        if any(len(line) >= _FEWEST_BYTES and _is_text(line) for line in self.lines[-2:]):
            return False
        return len(self.data) >= _FEWEST_BYTES and not _is_text(self.data[-64:])


def listen(path: str, baud: int | None, span_s: float, say: Callable[[str], None]) -> Draft:
    """Return how to read a port, or raise `UnreadableError` or `SourceError`."""
    is_local = "://" not in path
    rates = (baud,) if baud is not None else BAUD_RATES if is_local else BAUD_RATES[:1]
    attempts = list[_Heard]()
    with closing(open_port(LineSettings(port=path, baud=rates[0]))) as port:
        for rate in rates:
            if attempts and isinstance(port, Port) and not port.set_baud(rate):
                continue
            say(f"Listening to {path} at {rate} baud, for up to {span_s:g} s")
            attempts.append(heard := _hear(port, rate, span_s))
            if heard.found:
                draft = heard.found.draft
                draft.keys = {"type": "serial", "port": path, "baud": rate, **draft.keys}
                return draft
            is_text = len(heard.lines) > 1 and not heard.is_noise
            # Some adapters drop what they cannot frame, so one silence may mean a wrong rate too.
            if is_text or sum(not each.data for each in attempts) == 2:
                break
    raise UnreadableError(*_explain(path, attempts))


def _hear(port: AnyPort, baud: int, span_s: float) -> _Heard:
    deadline = time.monotonic() + span_s
    data = port.read(QUIET_S)
    heard = _Heard(baud, midway=bool(data))
    framer = LineFramer()
    first_at = None
    next_guess_at = 0.0
    while True:
        now = time.monotonic()
        if data:
            first_at = first_at or now
            heard.data += data
            heard.lines += framer.feed(data)
        lasted_s = now - (first_at or now)
        is_full = len(heard.lines) >= _MOST_LINES or len(heard.data) >= _MOST_BYTES
        is_over = is_full or now >= deadline or (lasted_s >= _NOISE_S and heard.is_noise)
        if is_over or (lasted_s >= _ENOUGH_S and now >= next_guess_at):
            heard.found = guess_protocol(heard.data) or (
                None if heard.is_noise else guess(heard.lines[:_MOST_LINES], midway=heard.midway)
            )
            if is_over or (heard.found and heard.found.repeats >= _ENOUGH_REPEATS):
                return heard
            next_guess_at = now + 0.5
        data = port.read(QUIET_S)


def _is_text(data: bytes) -> bool:
    plain = sum(32 <= byte < 127 or byte in b"\t\r\n" for byte in data)
    return plain >= 0.8 * len(data)


def _explain(path: str, attempts: list[_Heard]) -> Iterator[str]:
    spoken = [each for each in attempts if each.data]
    if not spoken:
        yield f"{path} sent nothing."
        yield "If it speaks rarely, listen for longer, as with --for 5m. If you know its rate, give --baud."
        yield 'A device that only answers needs "poll" or Modbus (docs/reference/sources.md).'
    elif texts := [each for each in spoken if _is_text(each.data)]:
        heard = texts[-1]
        yield f"{path} sent text at {heard.baud} baud, but no readings that repeat:"
        yield from (f"  {decode(line)[:100]}" for line in heard.lines[-_SHOWN_LINES:] or [heard.data])
        yield "If it speaks rarely, listen for longer, as with --for 5m."
        yield 'Or have it print "temp: 21.5", or write a "pattern" (docs/reference/wire-formats.md).'
    else:
        yield f"{path} sent no text at any rate that was tried:"
        yield from (f"  {each.baud:>6}: {each.data[:24].hex(' ')}" for each in spoken)
        yield "Check the wiring and the parity, or give its rate with --baud."
        yield 'For frames, "binary" and "tinyos" need their layout (docs/reference/wire-formats.md).'
