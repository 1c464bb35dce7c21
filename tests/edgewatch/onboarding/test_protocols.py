import pytest

from edgewatch.onboarding.protocols import guess_protocol
from tests.agent.formats.wire import block, sentence, telegram


@pytest.mark.parametrize(
    ("frame", "name", "field", "unit"),
    [
        (sentence("SDDPT,12,0"), "nmea", "SDDPT.depth", "m"),
        (block(PID="0xA053", V=12000), "vedirect", "battery_voltage", "V"),
        (telegram("1-0:31.7.0(012*A)"), "dsmr", "current_l1", "A"),
    ],
)
def test_a_protocol_is_known_from_the_middle_of_its_stream(frame, name, field, unit):
    draft, repeats = guess_protocol(frame[9:] + frame * 3)
    assert (draft.keys, draft.values, draft.units, repeats) == (
        {"format": name},
        {field: 12},
        {field: unit},
        3,
    )


def test_plain_lines_are_no_protocol():
    assert guess_protocol(b"V\t12000\r\n$DATA,1,2\r\n21.5,40\r\n" * 5) is None
