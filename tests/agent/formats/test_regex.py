"""The regex format."""

import pytest

from edgewatch.agent.formats import FORMATS
from edgewatch.agent.sources.common.stream import StreamSettings


def feed(line, **keys):
    return FORMATS[keys["format"]](StreamSettings(**keys)).feed(line + b"\n")


def test_named_groups_are_fields():
    found = feed(
        b"boot\n#A3 ST,+12.5kg", format="regex", pattern=r"#(?P<n>\w+) ST,(?P<kg>.*)kg", id_field="n"
    )
    assert (found.records, len(found.refusals)) == ([(("A3",), {"kg": 12.5})], 1)


@pytest.mark.parametrize("pattern", [None, "(", r"(\d+)"])
def test_a_pattern_must_compile_and_name_a_group(pattern):
    with pytest.raises(ValueError, match=r'^"pattern" must'):
        StreamSettings(format="regex", pattern=pattern)


def test_a_group_that_is_no_number_leaves_its_neighbour():
    found = feed(b"T=ERR H=40", format="regex", pattern=r"T=(?P<t>\S+) H=(?P<h>\S+)")
    assert found.records == [((), {"h": 40})]
