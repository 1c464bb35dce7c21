"""A 1-Wire thermometer reports two failures as temperatures. See the kernel's `w1_therm.rst`."""

import os
from pathlib import Path

HWMON_NAME = "w1_slave_temp"
"""The driver lists each thermometer under hwmon too, by this name."""

_POWER_ON = 85_000
_UNDERPOWERED = (127_500, 127_938)
"""A conversion that ran out of power sets every bit: 127.94 degrees at 12 bits, and 127.5 at 9."""
_THERMOCOUPLE_FAMILY = "/3b-"
"""A MAX31850 has this family code, and is the only one to measure above 125 degrees."""


def degrees(thousandths: float, file: Path) -> float:
    """Return what was read from `file` in degrees Celsius, or raise `ValueError` if it marks a failure."""
    if thousandths == _POWER_ON:
        raise ValueError("the power-on value, 85 degrees. Check the sensor's supply")
    low, high = _UNDERPOWERED
    if low <= thousandths <= high and _THERMOCOUPLE_FAMILY not in os.path.realpath(file):
        raise ValueError("the value of a failed conversion, 127.94 degrees. Check the sensor's supply")
    return thousandths / 1000
