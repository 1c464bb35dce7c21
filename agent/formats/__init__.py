"""This table lists the wire formats by their `format` in a config.

A format turns bytes into rows, without I/O.
"""

from edgewatch.agent.formats.base import Parser
from edgewatch.agent.formats.binary import BinaryParser
from edgewatch.agent.formats.csv import CsvParser
from edgewatch.agent.formats.dsmr import DsmrParser
from edgewatch.agent.formats.influx import InfluxParser
from edgewatch.agent.formats.mysensors import MySensorsParser
from edgewatch.agent.formats.named import JsonParser, LabelsParser
from edgewatch.agent.formats.nmea import NmeaParser
from edgewatch.agent.formats.regex import RegexParser
from edgewatch.agent.formats.tinyos import TinyOsParser
from edgewatch.agent.formats.vedirect import VeDirectParser

FORMATS: dict[str, type[Parser]] = {
    "csv": CsvParser,
    "labels": LabelsParser,
    "json": JsonParser,
    "influx": InfluxParser,
    "regex": RegexParser,
    "binary": BinaryParser,
    "tinyos": TinyOsParser,
    "mysensors": MySensorsParser,
    "nmea": NmeaParser,
    "vedirect": VeDirectParser,
    "dsmr": DsmrParser,
}
