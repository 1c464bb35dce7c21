"""Wire formats, by the `format` that a config gives them: bytes in, rows out, and no I/O."""

from agent.formats.base import Parser
from agent.formats.csv import CsvParser

FORMATS: dict[str, type[Parser]] = {
    "csv": CsvParser,
}
