"""Runs a real pymodbus server: `modbus_server.py tcp|socket PORT` or `modbus_server.py rtu LINK`.

A third argument names a quirk of `Quirks`.
"""

import asyncio
import os
import sys
import time
import tty
from pathlib import Path

from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

# IEEE 754 singles: 230.5, 15.25, 3500 and 50.
METER = {0: [0x4366, 0x8000], 6: [0x4174, 0], 12: [0x455A, 0xC000], 70: [0x4248, 0]}


def unit(unit_id, holding):
    def words(table):
        return [
            SimData(address, values=values, datatype=DataType.REGISTERS) for address, values in table.items()
        ]

    coils, discrete = (
        [SimData(0, values=[bit, not bit] * 8, datatype=DataType.BITS)] for bit in (True, False)
    )
    return SimDevice(unit_id, simdata=(coils, discrete, words({0: holding}), words(METER)))


def null_modem(link):
    """Join two pseudo-terminals. One gets the name `link`, and the other's is returned."""
    (ours, near), (theirs, far) = os.openpty(), os.openpty()
    for reader, writer, end in (ours, theirs, near), (theirs, ours, far):
        tty.setraw(end)
        asyncio.get_running_loop().add_reader(
            reader, lambda r, w: os.write(w, os.read(r, 4096)), reader, writer
        )
    link.unlink(missing_ok=True)
    link.symlink_to(os.ttyname(far))
    return os.ttyname(near)


class Quirks:
    """Each method sees every answer, and returns what reaches the wire."""

    def __init__(self, kind, name):
        self.server = None
        self._quirk = getattr(self, name)
        self._unit_at = 6 if kind == "tcp" else 0
        self._asked_at = self._answered_at = 0.0

    def trace(self, sending, data):
        if not sending:
            self._asked_at = time.monotonic()
            return data
        if data[self._unit_at] == 9:  # This unit is dead.
            return b""
        if data := self._quirk(data):
            self._answered_at = time.monotonic()
        return data

    def none(self, answer):
        return answer

    def needs_50_ms(self, answer):
        return answer if self._asked_at - self._answered_at >= 0.05 else b""

    def closes(self, answer):
        for connection in self.server.active_connections.values():
            asyncio.get_running_loop().call_soon(connection.close)
        return answer

    def ignores_joined(self, answer):
        return answer if answer[self._unit_at + 2] <= 2 else b""


async def serve(kind, where, quirk="none"):
    units = [unit(1, [0xFFFE, 0x0001, 0x0002]), unit(2, [22])]
    quirks = Quirks(kind, quirk)
    options = {"trace_packet": quirks.trace}
    if kind == "rtu":
        server = ModbusSerialServer(units, port=null_modem(Path(where)), baudrate=9600, **options)
    else:
        framer = FramerType.SOCKET if kind == "tcp" else FramerType.RTU
        server = ModbusTcpServer(units, address=("127.0.0.1", int(where)), framer=framer, **options)
    quirks.server = server
    await server.serve_forever(background=True)
    print("serving", file=sys.stderr, flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(*sys.argv[1:]))
