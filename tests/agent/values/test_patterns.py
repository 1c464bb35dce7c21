"""The project's own patterns work under every Python that it supports."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[3]


def test_no_group_has_a_possessive_repeat():
    """Before 3.11.5, as on Debian 12, such a group can match the wrong text. An atomic group does not."""
    packages = "agent", "collector", "detectors", "edgewatch", "transports"
    paths = [path for package in packages for path in (ROOT / package).rglob("*.py")]
    assert len(paths) > 100
    assert [path for path in paths if re.search(r"\)([*+?]|\{[\d,{}]+\})\+", path.read_text())] == []
