"""Only this module imports pymodbus. It sorts each failure by its cause: a register, a unit or the bus."""

import logging
import os
import select
import socket
import termios
import time
from contextlib import suppress
from urllib.parse import urlsplit

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from edgewatch.agent.errors import SourceError
from edgewatch.agent.sources.modbus.errors import ExceptionResponseError, NoAnswerError
from edgewatch.agent.sources.modbus.requests import Request
from edgewatch.agent.sources.modbus.settings import BIT_TABLES, Settings

# With no handler, Python prints each of pymodbus's warnings, at every poll.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())

_LOST = (ConnectionException, OSError, termios.error)
_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_RECONNECT_WAITS_S = (0.0, 0.1, 0.2)
"""A closed connection is made again after each of these waits, as a device with one socket is slow to listen.

More would ride out a slower device, but delay the news of a dead one.
"""
_GATEWAY_CODES = (10, 11)
"""With these codes a gateway says that the unit behind it cannot be reached."""


class Bus:
    """A bus is one open serial line or TCP connection, which several units may share."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._client = _client(settings)
        if not self._client.connect():  # type: ignore[no-untyped-call,unused-ignore]
            raise SourceError(f"cannot open {settings.port}: {_likely_cause(settings)}")

    def read(self, request: Request) -> list[int]:
        """Return the words or bits asked for. Raises ExceptionResponseError, NoAnswerError or SourceError."""
        function = _FUNCTIONS[request.table]
        try:
            answer = self._send(request)
        except _LOST as error:
            cause = "it was unplugged" if self._settings.device else "the connection was closed"
            raise SourceError(f"lost {self._settings.port}: {cause}") from error
        except ModbusException as error:
            raise self._no_answer(request) from error
        if answer.function_code == function | 0x80:
            if answer.exception_code in _GATEWAY_CODES:
                raise NoAnswerError(request.unit_id)
            raise ExceptionResponseError(answer.exception_code)
        bits = request.table in BIT_TABLES
        words = [int(word) for word in (answer.bits if bits else answer.registers)]
        expected = request.count + (-request.count % 8 if bits else 0)  # Bits come in whole bytes.
        if answer.function_code != function or len(words) != expected:
            raise self._no_answer(request)
        return words

    def _send(self, request: Request) -> ModbusPDU:
        """Some peers close a connection after each answer, or once it is idle. pymodbus opens another."""
        ask = {
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
            "holding": self._client.read_holding_registers,
            "input": self._client.read_input_registers,
        }[request.table]
        self._drop_stray_answer()
        waits_s = iter(_RECONNECT_WAITS_S if "://" in self._settings.port else ())
        began = time.monotonic()
        while True:
            try:
                return ask(request.address, count=request.count, device_id=request.unit_id)
            except _LOST:
                is_overdue = time.monotonic() - began > self._settings.timeout.total_seconds()
                if (wait_s := next(waits_s, None)) is None or is_overdue:
                    raise
                self.close()
                time.sleep(wait_s)

    def _drop_stray_answer(self) -> None:
        """Replace a socket that has something to read before a request: an answer too many, or its end."""
        link = self._client.socket
        if isinstance(link, socket.socket):
            poller = select.poll()
            poller.register(link, select.POLLIN)
            if poller.poll(0):
                self.close()

    def _no_answer(self, request: Request) -> NoAnswerError:
        # RTU does not number its answers, so a late one would pass for the next. pymodbus empties a serial
        # port before it sends; a socket must be replaced, which it does at the next request.
        if self._settings.port.startswith("socket://"):
            self.close()
        return NoAnswerError(request.unit_id)

    def close(self) -> None:
        with suppress(*_LOST):
            self._client.close()  # type: ignore[no-untyped-call,unused-ignore]


def _client(settings: Settings) -> ModbusSerialClient | ModbusTcpClient:
    timeout_s = settings.timeout.total_seconds()
    if settings.device:
        return ModbusSerialClient(
            settings.port,
            baudrate=settings.baud,
            parity=settings.parity[0].upper(),
            stopbits=settings.stop_bits,
            timeout=timeout_s,
            retries=0,
        )
    url = urlsplit(settings.port)
    framer = FramerType.SOCKET if url.scheme == "tcp" else FramerType.RTU
    return ModbusTcpClient(
        url.hostname or "", port=url.port or 502, framer=framer, timeout=timeout_s, retries=0
    )


def _likely_cause(settings: Settings) -> str:
    """Guess why the bus did not open, since pymodbus does not pass the real error on."""
    if not settings.device:
        return "no connection. Check the host and the port, and that the device has a connection to spare."
    if not os.access(settings.port, os.F_OK):
        return "no such device. Is it plugged in? Look in /dev/serial/by-id."
    if not os.access(settings.port, os.R_OK | os.W_OK):
        return 'permission denied. Add this user to the group that owns it, usually "dialout".'
    return "it is in use, is no serial port, or refuses these line settings."
