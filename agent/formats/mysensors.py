"""The `mysensors` format has the lines of a MySensors 2 gateway: `node;child;command;ack;type;payload`."""

import math
import re

from edgewatch.agent.formats.base import Record
from edgewatch.agent.formats.lines import LineParser
from edgewatch.agent.values.numbers import parse_number

_LINE = re.compile(r"(\d{1,3});(\d{1,3});([0-4]);[01];(\d{1,3});(.*)", re.ASCII)
_SET = 1
_INTERNAL = 3
_BATTERY_LEVEL = 0
_NAMES = {
    0: "temperature",
    1: "humidity",
    2: "status",
    3: "percentage",
    4: "pressure",
    6: "rain",
    7: "rain_rate",
    8: "wind",
    9: "gust",
    10: "direction",
    11: "uv",
    12: "weight",
    13: "distance",
    14: "impedance",
    15: "armed",
    16: "tripped",
    17: "watt",
    18: "kwh",
    23: "light_level",
    34: "flow",
    35: "volume",
    37: "level",
    38: "voltage",
    39: "current",
}
_TEXT_TYPES = {5, 21, 22, 32, 33, 40, 41, 42, 43, 46, 47, 49, 50}
"""These types are forecasts, modes, codes, colours, ids, text and positions. Some look like numbers."""


class MySensorsParser(LineParser):
    """This parser keeps numeric `set` messages and battery levels. The node is the sender."""

    def _read(self, line: str) -> Record | None:
        match = _LINE.fullmatch(line)
        if not match or max(numbers := list(map(int, match.groups()[:4]))) > 255:
            raise ValueError("not node;child;command;ack;type;payload")
        node, child, command, message_type = numbers
        if command == _SET and message_type not in _TEXT_TYPES:
            name = f"{child}.{_NAMES.get(message_type, f'v{message_type}')}"
        elif (command, message_type) == (_INTERNAL, _BATTERY_LEVEL):
            name = "battery"
        else:
            return None
        if (value := parse_number(match[5])) is None or math.isnan(value):
            raise ValueError("not a number")
        return Record((str(node),), {name: value})
