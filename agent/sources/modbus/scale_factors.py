"""SunSpec gives a value as a whole number, and its power of ten in a register that may change at any time.

It also keeps one number of each type for "not implemented", which a sleeping inverter sends for most values.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from edgewatch.agent.sources.modbus.settings import Register, Settings

_LARGEST_POWER = 10
"""A scale factor is from -10 to 10. Its own "not implemented", -32768, is outside that."""
_NOT_IMPLEMENTED = {
    **{f"int{bits}": -(2.0 ** (bits - 1)) for bits in (16, 32, 64)},
    **{f"uint{bits}": 2.0**bits - 1 for bits in (16, 32, 64)},
}


def registers_to_read(settings: Settings) -> dict[str, Register]:
    """Return the registers with their defaults filled in, and each scale factor as a named `int16`."""
    registers = {
        name: replace(
            register,
            unit_id=settings.unit_id if register.unit_id is None else register.unit_id,
            word_order=register.word_order or settings.word_order,
        )
        for name, register in settings.registers.items()
    }
    for name, register in list(registers.items()):
        if isinstance(factor := register.scale_factor, int):
            factor_name = f"the scale factor at {register.table} {factor} of unit {register.unit_id}"
            registers[factor_name] = Register(
                address=factor, table=register.table, format="int16", unit_id=register.unit_id
            )
            registers[name] = replace(register, scale_factor=factor_name)
        elif factor is not None:
            registers[factor] = replace(registers[factor], format="int16")
    return registers


class ScaleFactors:
    """This scales the values of each poll."""

    def __init__(self, settings: Settings) -> None:
        self._scaled = {
            name: (register.scale_factor, _NOT_IMPLEMENTED.get(register.format))
            for name, register in registers_to_read(settings).items()
            if isinstance(register.scale_factor, str)
        }
        self._last_powers: dict[str, float] = {}

    def apply(self, answers: list[Mapping[str, float]]) -> dict[str, float]:
        """Return the samples in the answers of one poll, scaled. A value whose factor is unread is left out.

        A factor that comes in another answer than its value may have changed between the two. The value
        is then missing whenever the factor differs from that of the poll before.
        """
        raw = {name: value for answer in answers for name, value in answer.items()}
        samples = {name: value for name, value in raw.items() if name not in self._scaled}
        for answer in answers:
            for name in answer.keys() & self._scaled.keys():
                factor, not_implemented = self._scaled[name]
                if (power := raw.get(factor)) is not None:
                    is_certain = factor in answer or self._last_powers.get(factor, power) == power
                    is_given = abs(power) <= _LARGEST_POWER and raw[name] != not_implemented
                    samples[name] = _scale(raw[name], power) if is_certain and is_given else math.nan
        self._last_powers |= {factor: raw[factor] for factor, _ in self._scaled.values() if factor in raw}
        return samples


def _scale(value: float, power: float) -> float:
    """Tenths are made by division, since 0.1 is not exact: 3 / 10 is 0.3, and 3 * 0.1 is not."""
    scaled: float = value * 10**power if power >= 0 else value / 10**-power
    return scaled if math.isfinite(scaled) else math.nan
