"""Wire formats, by the `format` that a config gives them: bytes in, rows out, and no I/O."""

from agent.formats.base import Parser
from agent.formats.binary import BinaryParser
from agent.formats.csv import CsvParser
from agent.formats.mysensors import MySensorsParser
from agent.formats.named import JsonParser, LabelsParser, RegexParser
from agent.formats.tinyos import TinyOsParser

FORMATS: dict[str, type[Parser]] = {
    "csv": CsvParser,
    "labels": LabelsParser,
    "json": JsonParser,
    "regex": RegexParser,
    "binary": BinaryParser,
    "tinyos": TinyOsParser,
    "mysensors": MySensorsParser,
}
