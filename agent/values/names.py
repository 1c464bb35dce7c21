"""These functions make the names of series. Dots join the parts of a name: first the ids, then the field."""

import re
from collections import Counter
from collections.abc import Iterable

_WORD = re.compile(r"[\w-]+")


def series_name(label: str) -> str:
    """Make a label fit for a series: `Temp (°C)` becomes `Temp_C`. Dots stay, as they mark nesting."""
    return ".".join(filter(None, ("_".join(_WORD.findall(part)) for part in label.split("."))))


def distinct(names: Iterable[str]) -> list[str]:
    """Tell repeated names apart, as `a`, `a_2`, `a_3`."""
    result: dict[str, None] = {}
    repeats: Counter[str] = Counter()
    for name in names:
        unique = name
        while unique in result:
            repeats[name] += 1
            unique = f"{name}_{repeats[name] + 1}"
        result[unique] = None
    return list(result)
