"""The mysensors format."""

from edgewatch.agent.formats import FORMATS
from edgewatch.agent.sources.common.stream import StreamSettings


def feed(line, **keys):
    return FORMATS[keys["format"]](StreamSettings(**keys)).feed(line + b"\n")


def test_mysensors_gives_set_values_and_batteries_and_ignores_chatter():
    lines = b"""0;255;3;0;14;Gateway startup complete.
0;255;3;0;9;TSF:MSG:READ;1;2
12;6;0;0;6;probe
12;6;1;0;0;36.5
12;7;1;0;47;123
12;8;1;0;24;5
12;255;3;0;0;87
12;6;1;0;0;nan
999;6;1;0;0;1"""
    found = feed(lines, format="mysensors")
    assert found.records == [
        (("12",), row) for row in ({"6.temperature": 36.5}, {"8.v24": 5}, {"battery": 87})
    ]
    assert len(found.refusals) == 2
