"""These are the checksums that can end a binary frame."""

import numpy as np

from edgewatch.detectors.kernels import Bytes, Indices, helper

NONE, SUM8, XOR8, CRC16_MODBUS, CRC16_XMODEM, SUM8_NEGATED, SUM16 = range(7)
CHECKSUMS = {
    None: (NONE, 0),
    "sum8": (SUM8, 1),
    "sum8-negated": (SUM8_NEGATED, 1),
    "sum16": (SUM16, 2),
    "xor8": (XOR8, 1),
    "crc16-modbus": (CRC16_MODBUS, 2),
    "crc16-xmodem": (CRC16_XMODEM, 2),
}
"""This gives each checksum's algorithm and its size in bytes, by its name in a config."""


def _crc_tables() -> tuple[Indices, Indices]:
    modbus: Indices = np.arange(256, dtype=np.int64)
    xmodem: Indices = modbus << 8
    for _ in range(8):
        modbus = (modbus >> 1) ^ (modbus & 1) * 0xA001
        xmodem = (xmodem << 1 & 0xFFFF) ^ (xmodem >> 15) * 0x1021
    return modbus, xmodem


_MODBUS, _XMODEM = _crc_tables()


@helper
def checksum(algorithm: int, payload: Bytes) -> int:
    check = 0xFFFF if algorithm == CRC16_MODBUS else 0
    if algorithm == SUM8:
        check = int(payload.sum()) & 0xFF
    elif algorithm == SUM8_NEGATED:
        check = (256 - (int(payload.sum()) & 0xFF)) & 0xFF
    elif algorithm == SUM16:
        check = int(payload.sum()) & 0xFFFF
    elif algorithm == XOR8:
        for byte in payload:
            check ^= int(byte)
    elif algorithm == CRC16_MODBUS:
        for byte in payload:
            check = (check >> 8) ^ _MODBUS[(check & 0xFF) ^ int(byte)]
    elif algorithm == CRC16_XMODEM:
        for byte in payload:
            check = (check << 8 & 0xFFFF) ^ _XMODEM[(check >> 8) ^ int(byte)]
    return check
