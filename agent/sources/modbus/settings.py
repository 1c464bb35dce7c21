"""These settings say where a Modbus bus is, and what to read from it."""

import os
import struct
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, Literal
from urllib.parse import urlsplit

from edgewatch.agent.sources.common.polling import require_interval, require_names
from edgewatch.detectors.core.settings import require_between

RegisterTable = Literal["holding", "input", "coil", "discrete"]
Format = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float16", "float32", "float64"]
WordOrder = Literal["big", "little"]

BIT_TABLES = ("coil", "discrete")
STRUCT_CODES = {
    "int16": "h",
    "int32": "i",
    "int64": "q",
    "uint16": "H",
    "uint32": "I",
    "uint64": "Q",
    "float16": "e",
    "float32": "f",
    "float64": "d",
}


@dataclass(frozen=True, kw_only=True)
class Register:
    """A register is one value to read. It may take up several addresses."""

    address: Annotated[int, "As sent on the wire, from 0: a manual's 40001 or 30001 is 0."]
    table: Annotated[RegisterTable, "Which of the device's four tables holds it."] = "holding"
    format: Annotated[Format, "How its words make a number. Not for bits."] = "uint16"
    unit_id: Annotated[int | None, "Its device. Default: the source's."] = None
    word_order: Annotated[WordOrder | None, "Default: the source's."] = None
    scale_factor: Annotated[
        int | str | None, "The address or name of the register with its power of ten, as in SunSpec."
    ] = None

    def __post_init__(self) -> None:
        if self.table in BIT_TABLES and self.format != "uint16":
            raise ValueError(f'the table "{self.table}" holds bits. Remove "format"')
        require_between("address", self.address, 0, 65_536 - self.width)
        if self.unit_id is not None:
            require_between("unit_id", self.unit_id, 0, 255)
        if self.scale_factor is not None and self.table in BIT_TABLES:
            raise ValueError(f'the table "{self.table}" holds bits. Remove "scale_factor"')
        if isinstance(self.scale_factor, int):
            require_between("scale_factor", self.scale_factor, 0, 65_535)

    @property
    def width(self) -> int:
        """The register takes up this many addresses."""
        return struct.calcsize(f">{STRUCT_CODES[self.format]}") // 2


@dataclass(frozen=True, kw_only=True)
class Settings:
    port: Annotated[str, "A serial device for RTU, `tcp://HOST:502`, or `socket://HOST:PORT` for RTU in TCP."]
    registers: Annotated[dict[str, Register], "What to read, by the name of its field."]
    interval: Annotated[timedelta, "Time between polls."] = timedelta(seconds=1)
    timeout: Annotated[timedelta, "How long to wait for each answer."] = timedelta(milliseconds=500)
    pause: Annotated[
        timedelta, "The least time from an answer to the next request. It grows if a device needs more."
    ] = timedelta(0)
    unit_id: Annotated[int, "The device's address on the bus."] = 1
    word_order: Annotated[WordOrder, "`big` if the high word of a long number comes first."] = "big"
    baud: Annotated[int, "Bits a second, on a serial device."] = 9600
    parity: Annotated[Literal["none", "even", "odd"], "On a serial device."] = "none"
    stop_bits: Annotated[int, "1 or 2, on a serial device."] = 1

    def __post_init__(self) -> None:
        if not _is_port(self.port):
            raise ValueError('"port" must look like "/dev/ttyUSB0", "tcp://HOST:502" or "socket://HOST:PORT"')
        require_names("registers", self.registers, "power = { address = 12 }")
        require_interval(self.interval)
        if not timedelta(milliseconds=10) <= self.timeout <= timedelta(seconds=30):
            raise ValueError('"timeout" must be from "10ms" to "30s"')
        if self.pause > timedelta(seconds=30):
            raise ValueError('"pause" must be at most "30s"')
        for name, register in self.registers.items():
            if isinstance(register.scale_factor, str):
                self._check_scale_factor(name, register.scale_factor)
        require_between("unit_id", self.unit_id, 0, 255)
        require_between("baud", self.baud, 50, 4_000_000)
        require_between("stop_bits", self.stop_bits, 1, 2)
        units = {self.unit_id if r.unit_id is None else r.unit_id for r in self.registers.values()}
        if 0 in units and not self.port.startswith("tcp://"):
            raise ValueError('"unit_id" 0 is the broadcast of RTU, which no device answers. Use 1 or more')

    def _check_scale_factor(self, name: str, factor_name: str) -> None:
        factor = self.registers.get(factor_name)
        if not factor or factor.scale_factor is not None or factor.width > 1 or factor.table in BIT_TABLES:
            raise ValueError(
                f'"scale_factor" of "{name}" must be an address, '
                'or the name of a 16-bit register that has no "scale_factor" itself'
            )

    @property
    def fields(self) -> tuple[str, ...]:
        """These registers become series. One that serves as a scale factor does not."""
        factors = {register.scale_factor for register in self.registers.values()}
        return tuple(name for name in self.registers if name not in factors)

    @property
    def device(self) -> str | None:
        """This is the serial device that `port` now leads to, or None on a network."""
        return None if "://" in self.port else os.path.realpath(self.port)


def _is_port(port: str) -> bool:
    if "://" not in port:
        return "/" in port and "\0" not in port
    try:
        url = urlsplit(port)
        (url.hostname or "").encode("idna")
        numbered = url.port != 0 if port.startswith("tcp://") else url.scheme == "socket" and url.port
    except ValueError:
        return False
    return bool(numbered and url.hostname) and "@" not in port
