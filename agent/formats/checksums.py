"""Checksums of many frames at once. Each takes bytes, where the frames start in them, and their length."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

ChecksumName = Literal["sum8", "xor8", "crc16-modbus", "crc16-xmodem"]
Bytes = NDArray[np.uint8]
Places = NDArray[np.intp]


class Checksum(NamedTuple):
    size: int
    compute: Callable[[Bytes, Places, int], NDArray[Any]]


def _sum8(data: Bytes, starts: Places, length: int) -> NDArray[Any]:
    running = np.cumsum(data, dtype=np.uint8)
    return np.asarray(running[starts + length - 1] - running[starts] + data[starts])


def _xor8(data: Bytes, starts: Places, length: int) -> NDArray[Any]:
    running = np.bitwise_xor.accumulate(data)
    return np.asarray(running[starts + length - 1] ^ running[starts] ^ data[starts])


def _crc_tables() -> tuple[NDArray[Any], NDArray[Any]]:
    modbus: NDArray[Any] = np.arange(256, dtype=np.uint16)
    xmodem: NDArray[Any] = modbus << 8
    for _ in range(8):
        modbus = (modbus >> 1) ^ (modbus & 1) * 0xA001
        xmodem = (xmodem << 1) ^ (xmodem >> 15) * 0x1021
    return modbus, xmodem


_MODBUS, _XMODEM = _crc_tables()


def _crc16_modbus(data: Bytes, starts: Places, length: int) -> NDArray[Any]:
    crc: NDArray[Any] = np.full(len(starts), 0xFFFF, np.uint16)
    for offset in range(length):
        crc = (crc >> 8) ^ _MODBUS[(crc & 0xFF) ^ data[offset:][starts]]
    return crc


def _crc16_xmodem(data: Bytes, starts: Places, length: int) -> NDArray[Any]:
    crc: NDArray[Any] = np.zeros(len(starts), np.uint16)
    for offset in range(length):
        crc = (crc << 8) ^ _XMODEM[(crc >> 8) ^ data[offset:][starts]]
    return crc


CHECKSUMS: dict[ChecksumName, Checksum] = {
    "sum8": Checksum(1, _sum8),
    "xor8": Checksum(1, _xor8),
    "crc16-modbus": Checksum(2, _crc16_modbus),
    "crc16-xmodem": Checksum(2, _crc16_xmodem),
}
