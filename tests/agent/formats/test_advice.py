import pytest

from edgewatch.agent.formats.advice import format_advice


@pytest.mark.parametrize(
    ("line", "name"),
    [
        (b"Temp: 23.4 C  Hum: 51 %", "labels"),
        (b'{"t": 1}', "json"),
        (b"12;1;1;0;0;21.5", "mysensors"),
        (b"$WIMWV,214.8,R,5.1,M,A*2B", "nmea"),
        (b"PID\t0xA053", "vedirect"),
        (b"1-0:1.7.0(00.244*kW)", "dsmr"),
    ],
)
def test_a_refused_line_is_matched_to_the_format_that_reads_it(line, name):
    assert f'format = "{name}"' in format_advice(line, "csv")
    assert format_advice(line, name) is None


def test_noise_brings_no_advice():
    assert format_advice(b"\xff\x00booting", "csv") is None
