"""Calibration turns raw readings into the user's units, and error codes into missing samples."""

import fnmatch
import math
from collections.abc import Generator, Mapping
from dataclasses import dataclass
from threading import Event
from typing import Annotated

import numpy as np

from edgewatch.agent.block import Block
from edgewatch.agent.sources.common.base import Source
from edgewatch.agent.sources.common.throttle import LogThrottle
from edgewatch.agent.traits import Kind
from edgewatch.detectors.kernels import Vector


@dataclass(frozen=True, kw_only=True)
class Field:
    """These are the settings of one `[source.field.NAME]` table."""

    missing: Annotated[tuple[float, ...], "Raw readings that mean there is no sample, such as -127."] = ()
    scale: Annotated[float, "The raw reading is multiplied by this."] = 1.0
    offset: Annotated[float, "Then this is added."] = 0.0
    min: Annotated[float | None, "A result below this is counted and skipped."] = None
    max: Annotated[float | None, "A result above this is counted and skipped."] = None
    unit: Annotated[str | None, "The result's unit, which alerts carry."] = None
    kind: Annotated[Kind | None, "What the default set takes it for. Default: learned from its values."] = (
        None
    )

    @property
    def converts(self) -> bool:
        """Whether the result is no longer in the unit that the device gave."""
        return (self.scale, self.offset) != (1, 0)

    def __post_init__(self) -> None:
        if self.scale == 0:
            raise ValueError('"scale" must not be 0')
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError('"min" is greater than "max". Swap them')
        if self.unit is not None and not is_unit(self.unit):
            raise ValueError('"unit" must be 1 to 12 bytes of printable text')


def is_unit(text: str) -> bool:
    return text.isprintable() and 0 < len(text.encode()) <= 12


def find_field(fields: Mapping[str, Field], name: str) -> Field | None:
    """Find a field's settings by its name, or else by the first glob.

    `temperature` also fits `7.temperature`.
    """
    fitting = (f for key, f in fields.items() if any(fnmatch.fnmatchcase(name, p) for p in (key, f"*.{key}")))
    return fields.get(name) or next(fitting, None)


class Calibrated(Source):
    """This wraps any source, and calibrates the fields that have settings."""

    def __init__(self, source: Source, fields: Mapping[str, Field]) -> None:
        for key, field in fields.items():
            if source.fields and not any(find_field({key: field}, name) for name in source.fields):
                raise ValueError(
                    f'field "{key}" is none of its fields. Choose from: {", ".join(source.fields)}'
                )
        self.fields = source.fields
        self.recorded = source.recorded
        self.discoveries = source.discoveries
        if self.discoveries:
            self.discoveries.wanted_unit = self._wanted_unit
        self._source = source
        self._table = fields
        self._out_of_range = 0
        self._throttle = LogThrottle()

    @property
    def skipped(self) -> int:  # type: ignore[override]
        return self._source.skipped + self._out_of_range

    @property
    def trouble(self) -> str | None:  # type: ignore[override]
        return self._source.trouble

    def blocks(self, stop: Event) -> Generator[Block]:
        names: tuple[str, ...] = ()
        columns: list[tuple[int, Field]] = []
        for block in self._source.blocks(stop):
            if not block.is_named(names):
                names = block.names
                columns = [(k, f) for k, name in enumerate(names) if (f := find_field(self._table, name))]
            values = block.values.copy()
            for column, field in columns:
                values[:, column] = self._convert(names[column], values[:, column], field)
            yield Block(names, block.times, values)

    def _wanted_unit(self, name: str) -> str | None:
        field = find_field(self._table, name)
        return field.unit if field and not field.converts else None

    def _convert(self, name: str, raw: Vector, field: Field) -> Vector:
        with np.errstate(over="ignore"):
            result = raw * field.scale + field.offset
        for code in field.missing:  # A code may have come as a 32-bit float.
            result[np.abs(raw - code) <= (0 if code.is_integer() else 1e-7 * abs(code))] = np.nan
        low, high = (
            -math.inf if field.min is None else field.min,
            math.inf if field.max is None else field.max,
        )
        if (outside := (result < low) | (result > high)).any():
            self._out_of_range += int(outside.sum())
            first = float(result[outside][0])
            self._throttle.warning("out of range", field=name, value=first, skipped=self._out_of_range)
            result[outside] = np.nan
        return result
