"""A serial port, read in bulk, whose every failure is a `SourceError`."""

import errno
import select
import termios
from contextlib import suppress

import serial

from agent.errors import SourceError

BUFFER_BYTES = 4096
"""What Linux holds for a terminal before it throttles the device."""

# SerialException is an OSError; termios.error is not.
_FAILURES = (OSError, termios.error)

_BUSY = "it is in use. Look for another source or edgewatch, a serial monitor, ModemManager or brltty."
_CAUSES: dict[object, str] = {
    errno.ENOENT: "no such device. Is it plugged in? Look in /dev/serial/by-id.",
    errno.EACCES: 'permission denied. Add this user to the group that owns it, usually "dialout".',
    errno.EPERM: "not permitted. Check the devices that the unit or the container allows.",
    errno.EAGAIN: _BUSY,
    errno.EBUSY: _BUSY,
}


class Port:
    """Opens `path` afresh, so a symlink leads to wherever the device now is."""

    def __init__(self, path: str, baud: int) -> None:
        self._path = path
        try:
            self._serial = serial.Serial(path, baud, timeout=0, exclusive=True)
        except _FAILURES as error:
            code = error.args[0] if error.args else None
            cause = _CAUSES.get(code, f"{error}. Is it a serial port, and plugged in?")
            raise SourceError(f"cannot open {path}: {cause}") from error
        except (ValueError, OverflowError) as error:
            raise SourceError(f'cannot open {path}: it refuses {baud} baud. Check "baud".') from error

    def read(self, timeout_s: float) -> bytes:
        """Wait for the first byte, then return all that is there. Empty after `timeout_s`."""
        try:
            readable, _, _ = select.select([self._serial], [], [], timeout_s)
            return self._serial.read(BUFFER_BYTES) if readable else b""
        except _FAILURES as error:
            cause = "it was unplugged, or another program is reading it"
            raise SourceError(f"lost {self._path}: {cause} ({error})") from error

    def close(self) -> None:
        with suppress(*_FAILURES):
            self._serial.close()
