"""Topics have the form `<prefix>/<site>/<node>/<kind>`. Only this module builds and parses them."""

import re
from typing import NamedTuple

_NAME = re.compile(r"[A-Za-z0-9_-]{1,64}")


class Origin(NamedTuple):
    """An origin names a node, and the site that it is in."""

    site: str
    node: str

    def __str__(self) -> str:
        return f"{self.site}/{self.node}"


EVERYONE = Origin("+", "+")
WHOLE_SITE = "*"
"""The collector stores what concerns a whole site under this node. No real node can have the name."""


def require_name(key: str, name: str) -> None:
    """Refuse a name that could change the shape of a topic."""
    if not _NAME.fullmatch(name):
        raise ValueError(f'"{key}" must be 1 to 64 letters, digits, "_" or "-", not {name!r}')


def parse_origin(text: str) -> Origin:
    """Read SITE/NODE, or raise ValueError."""
    site, slash, node = text.partition("/")
    if not slash:
        raise ValueError(f"name a node as SITE/NODE, not as {text!r}")
    require_name("site", site)
    require_name("node", node)
    return Origin(site, node)


def build(prefix: str, origin: Origin, kind: str) -> str:
    return f"{prefix}/{origin}/{kind}"


def parse(topic: str) -> tuple[Origin, str]:
    """Return a topic's sender and kind, or raise ValueError."""
    _, site, node, kind = topic.rsplit("/", 3)
    require_name("site", site)
    require_name("node", node)
    return Origin(site, node), kind
