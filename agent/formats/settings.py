"""These config keys describe a wire format. Each parser checks those that it takes."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal

ChecksumName = Literal[
    "sum8",
    "sum8-negated",
    "sum16",
    "xor8",
    "crc16-modbus",
    "crc16-xmodem",
    "nmea",
    "vedirect",
    "dsmr",
    "none",
]

_FIELD = re.compile(r"[\w-]+(\.[\w-]+)*")


@dataclass(frozen=True, kw_only=True)
class Message:
    """A `[[source.message]]` table describes one type of TinyOS message."""

    type: Annotated[int, "The active message type, 0 to 255."]
    layout: Annotated[str, 'The payload in the notation of Python\'s struct, such as ">Hh".']
    fields: Annotated[tuple[str, ...], "A name for each value of the layout."]

    def __post_init__(self) -> None:
        if not 0 <= self.type <= 255:
            raise ValueError('"type" must be 0 to 255')
        _check_names(self.fields)


@dataclass(frozen=True, kw_only=True)
class FormatSettings:
    fields: Annotated[
        tuple[str, ...],
        'csv, binary: a name for each value, in order; in csv, "" skips one. Others: keep only these.',
    ] = ()
    id_field: Annotated[str | tuple[str, ...] | None, "The field, or fields, that tell motes apart."] = None
    delimiter: Annotated[str, 'csv: what is between values. " " stands for any spaces and tabs.'] = ","
    decimal: Annotated[Literal[".", ","], "csv: the decimal mark."] = "."
    pattern: Annotated[str | None, "regex: a regular expression whose named groups are the fields."] = None
    sync: Annotated[str | None, 'binary: the bytes that start a frame, in hex, such as "AA 55".'] = None
    layout: Annotated[str | None, 'binary: what follows them, as for Python\'s struct, such as "<Hh".'] = None
    checksum: Annotated[
        ChecksumName | None, "binary, regex, csv: what guards a frame. Default: a known device's, if any."
    ] = None
    checksum_from: Annotated[
        int | None, "binary: how many bytes of the frame come before what `checksum` covers. Default: `sync`."
    ] = None
    trailer: Annotated[str | None, 'binary: fixed bytes that end a frame, in hex, such as "AB".'] = None
    message: Annotated[
        tuple[Message, ...], "tinyos: a table of `type`, `layout` and `fields` for each message type."
    ] = ()

    def __post_init__(self) -> None:
        _check_names(tuple(filter(None, self.fields)))

    @property
    def id_fields(self) -> tuple[str, ...]:
        return (self.id_field,) if isinstance(self.id_field, str) else self.id_field or ()

    def split(self, fields: tuple[str, ...]) -> tuple[list[int], tuple[str, ...]]:
        """Return the indices of the ids among `fields`, and the names of the rest."""
        if not (names := tuple(field for field in fields if field and field not in self.id_fields)):
            raise ValueError('"fields" must name at least one value')
        if not set(self.id_fields) <= set(fields) - {""}:
            raise ValueError(f'"id_field" must be one of "fields": {", ".join(fields)}')
        return [fields.index(field) for field in self.id_fields], names


def _check_names(fields: tuple[str, ...]) -> None:
    if len(set(fields)) < len(fields):
        raise ValueError('"fields" must not repeat a name')
    if not all(map(_FIELD.fullmatch, fields)):
        raise ValueError('"fields" must be names made of letters, digits, "_" and "-"')
