"""This module reads a local serial port in bulk, and turns its every failure into a `SourceError`."""

import errno
import os
import select
import termios
from contextlib import suppress

import serial

from edgewatch.agent.errors import SourceError
from edgewatch.agent.sources.serial.settings import LineSettings

BUFFER_BYTES = 4096
"""Linux buffers this much for a terminal before it throttles the device."""

# SerialException is an OSError; termios.error is not.
_FAILURES = (OSError, termios.error)

_BUSY = "it is in use. Look for another source or edgewatch, a serial monitor, ModemManager or brltty."
_CAUSES: dict[object, str] = {
    errno.ENOENT: "no such device. Is it plugged in? Run `edgewatch ports`.",
    errno.EACCES: 'permission denied. Add this user to the group that owns it, usually "dialout".',
    errno.EPERM: "not permitted. Check the devices that the unit or the container allows.",
    errno.EINVAL: 'it refuses these line settings. Check "baud", "data_bits", "parity" and "stop_bits".',
    errno.EAGAIN: _BUSY,
    errno.EBUSY: _BUSY,
}


class Port:
    """A port opens its path afresh, so a symlink leads to wherever the device now is."""

    def __init__(self, line: LineSettings) -> None:
        self._path = path = line.port
        self._serial = serial.Serial(timeout=0, write_timeout=0.4, exclusive=True, **line.pyserial_options())
        self._serial.port = path
        self._serial.dtr = line.dtr
        self._serial.rts = line.rts
        try:
            self._serial.open()
        except _FAILURES as error:
            code = error.args[0] if error.args else None
            cause = _CAUSES.get(code, f"{error}. Is it a serial port, and plugged in?")
            raise SourceError(f"cannot open {path}: {cause}") from error
        except (ValueError, OverflowError) as error:
            raise SourceError(f'cannot open {path}: it refuses {line.baud} baud. Check "baud".') from error
        self._descriptor = self._serial.fileno()
        self._poll = select.poll()
        self._poll.register(self._descriptor, select.POLLIN)

    def read(self, timeout_s: float) -> bytes:
        """Wait for the first byte, then return all that is there. Return nothing after `timeout_s`."""
        try:
            if not timeout_s and (data := os.read(self._descriptor, BUFFER_BYTES)):
                return data  # A busy port nearly always has some, so this spares it a system call.
            if not self._poll.poll(1000 * timeout_s):
                return b""
            if not (data := os.read(self._descriptor, BUFFER_BYTES)):
                raise OSError("it is ready, but has no data")
            return data
        except BlockingIOError:
            return b""
        except _FAILURES as error:
            cause = "it was unplugged, or another program is reading it"
            raise SourceError(f"lost {self._path}: {cause} ({error})") from error

    def set_baud(self, baud: int) -> bool:
        """Change the rate without reopening, which would reset an Arduino. Return whether it was taken."""
        try:
            self._serial.baudrate = baud
            self._serial.reset_input_buffer()
        except (*_FAILURES, ValueError):
            return False
        return True

    def write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except _FAILURES as error:
            cause = 'it was unplugged, or "flow_control" holds it up'
            raise SourceError(f"cannot write to {self._path}: {cause} ({error})") from error

    def close(self) -> None:
        with suppress(*_FAILURES):
            self._serial.close()
