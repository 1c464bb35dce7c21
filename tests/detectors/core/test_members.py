"""Members are named by what a pattern's wildcards match."""

import pytest

from edgewatch.detectors.core.members import member_of


@pytest.mark.parametrize(
    ("pattern", "series", "member"),
    [
        ("motes.*.light", "motes.7.light", "7"),
        ("*.temp[12]", "hall.temp2", "hall.2"),
        ("pump.flow", "pump.flow", ""),
        ("motes.*.light", "motes.7.sound", None),
        ("*a" * 20 + "*b", "a" * 80, None),  # Backtracking would take years over this.
    ],
)
def test_a_member_is_what_the_wildcards_match(pattern, series, member):
    assert member_of(pattern, series) == member
