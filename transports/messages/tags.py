"""Tags say what nodes have in common, such as their firmware. Each has a name and a value, both text."""

import json
from collections.abc import Mapping
from typing import Any

MAX_TAGS = 32
MAX_NAME_CHARS = 64
MAX_VALUE_CHARS = 128
MAX_TAGS_BYTES = 3000
"""All of a node's tags take at most this much as JSON. More could make its status too large to be read."""

Tags = dict[str, str]


def from_config(table: Mapping[str, Any]) -> Tags:
    """Return the tags as text, or raise ValueError. Whole numbers and booleans are spelt as in TOML."""
    if len(table) > MAX_TAGS:
        raise ValueError(f'"tags" takes at most {MAX_TAGS} tags, not {len(table)}')
    tags = {name: json.dumps(value) if isinstance(value, int) else value for name, value in table.items()}
    for name, value in tags.items():
        if problem := _problem(name, value):
            raise ValueError(f'"tags": {json.dumps(name[:MAX_NAME_CHARS], ensure_ascii=False)} {problem}')
    if len(json.dumps(tags)) > MAX_TAGS_BYTES:
        raise ValueError(f'"tags" may take at most {MAX_TAGS_BYTES} bytes as JSON. Shorten or remove some')
    return tags


def from_status(table: object) -> Tags:
    """Return the valid tags of a status. A bad one is left out, since the rest of the status still counts."""
    pairs = table.items() if isinstance(table, dict) else ()
    return dict([(name, value) for name, value in pairs if not _problem(name, value)][:MAX_TAGS])


def parse(text: str) -> tuple[str, str]:
    """Read NAME=VALUE, or raise ValueError."""
    name, _, value = text.partition("=")
    if _problem(name, value):
        raise ValueError("tag must be NAME=VALUE, like firmware=1.4")
    return name, value


def _problem(name: object, value: object) -> str | None:
    if not _is_line(name, MAX_NAME_CHARS) or "=" in str(name):
        return f'cannot be a name. Use 1 to {MAX_NAME_CHARS} printable characters, and no "=" or outer space'
    if isinstance(value, float):
        return 'needs its value in quotes, like "1.10", which as a number would be the same as 1.1'
    if isinstance(value, dict):
        return "needs one value, not a table. A name with a dot in it goes in quotes"
    if not isinstance(value, str):
        return 'needs one value, as text in quotes, like "1.4"'
    if not _is_line(value, MAX_VALUE_CHARS):
        return f"needs a value of 1 to {MAX_VALUE_CHARS} printable characters, with no outer space"
    return None


def _is_line(text: object, most_chars: int) -> bool:
    return (
        isinstance(text, str) and 0 < len(text) <= most_chars and text.isprintable() and text == text.strip()
    )
