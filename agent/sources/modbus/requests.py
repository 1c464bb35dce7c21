"""This module works out which requests cover some registers, and decodes the answers. It does no I/O."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace

from edgewatch.agent.sources.modbus.scale_factors import registers_to_read
from edgewatch.agent.sources.modbus.settings import (
    BIT_TABLES,
    STRUCT_CODES,
    Register,
    RegisterTable,
    Settings,
)

_MAX_WORDS, _MAX_BITS = 125, 2000
"""These limits are from the Modbus Application Protocol Specification 1.1b3, sections 6.1 to 6.4."""


@dataclass(frozen=True)
class Request:
    """A request reads a run of registers from one table of one unit."""

    unit_id: int
    table: RegisterTable
    registers: dict[str, Register]

    @property
    def address(self) -> int:
        return min(register.address for register in self.registers.values())

    @property
    def count(self) -> int:
        return max(register.address + register.width for register in self.registers.values()) - self.address

    def split(self) -> list["Request"]:
        return [replace(self, registers={name: register}) for name, register in self.registers.items()]

    def decode(self, words: Sequence[int]) -> dict[str, float]:
        """Return the samples in an answer. A float that is not finite is missing."""
        samples = {}
        first = self.address
        for name, register in self.registers.items():
            own = words[register.address - first :][: register.width]
            data = struct.pack(f">{len(own)}H", *(own[::-1] if register.word_order == "little" else own))
            (value,) = struct.unpack(f">{STRUCT_CODES[register.format]}", data)
            samples[name] = float(value) if math.isfinite(value) else math.nan
        return samples


def build_requests(settings: Settings) -> list[Request]:
    """Join registers that touch, and keep a value with its scale factor, so that both are of one instant.

    No other gap is bridged, as many devices refuse to read them.
    """
    tables: dict[tuple[int, RegisterTable], dict[str, Register]] = {}
    for name, register in sorted(registers_to_read(settings).items(), key=lambda item: item[1].address):
        tables.setdefault((register.unit_id or 0, register.table), {})[name] = register
    requests = []
    for (unit_id, table), registers in sorted(tables.items()):
        pairs = [
            Request(unit_id, table, {name: register} | _factor_of(register, registers))
            for name, register in registers.items()
        ]
        factors = {name for pair in pairs for name in list(pair.registers)[1:]}
        joined: list[Request] = []
        for pair in sorted(pairs, key=lambda pair: pair.address):
            if pair.registers.keys() <= factors:
                continue
            if joined and _adjoins(joined[-1], pair):
                joined[-1].registers.update(pair.registers)
            else:
                joined.append(pair)
        requests += joined
    return requests


def _factor_of(register: Register, table: dict[str, Register]) -> dict[str, Register]:
    """Return a register's scale factor by its name, if one request can hold both."""
    name = str(register.scale_factor)
    if register.scale_factor is None or not (factor := table.get(name)):
        return {}
    end = max(factor.address + 1, register.address + register.width)
    return {name: factor} if end - min(factor.address, register.address) <= _MAX_WORDS else {}


def _adjoins(request: Request, later: Request) -> bool:
    start = later.address - request.address
    most = _MAX_BITS if request.table in BIT_TABLES else _MAX_WORDS
    return start <= request.count and start + later.count <= most
