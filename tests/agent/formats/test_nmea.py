import pytest

from edgewatch.agent.formats import FORMATS
from tests.agent.formats.wire import read, sentence

WIND = b"$WIMWV,214.8,R,5.1,M,A*2B\r\n"
PATTERN = {"format": "regex", "pattern": r"MWV,[\d.]+,R,(?P<speed>[\d.]+)"}


@pytest.mark.parametrize(
    ("body", "samples"),
    [
        ("WIMWV,214.8,R,36,K,A", {"wind_angle": 214.8, "wind_speed": 10}),
        ("WIMWV,10,T,36,N,A", {"true_wind_angle": 10, "true_wind_speed": 18.52}),
        ("WIMWV,,R,5.1,M,A", {"wind_speed": 5.1}),
        ("IIVWR,30,L,36,N,,M,,K", {"wind_angle": 330, "wind_speed": 18.52}),
        ("WIMDA,29.92,I,1.0132,B,x,C,,C,40", {"pressure": 1013.2, "humidity": 40}),
        ("SDDBT,10,f,,M,,F", {"depth": 3.048}),
        ("YXXDR,C,19.5,C,Air,P,1.02,B,Baro", {"Air.temperature": 19.5, "Baro.pressure": 1020}),
        ("ERRPM,E,2,1800,,A", {"engine_2.speed": 1800}),
        ("GPGGA,123519,,,,,0,00,99.9,,M,,M,,", {"fix": 0, "satellites": 0}),
        (
            "GPRMC,123519,A,4807.5,S,01130.0,W,22.4,,230394,,",
            {"latitude": -48.125, "longitude": -11.5, "speed": 22.4},
        ),
    ],
)
def test_a_sentence_names_its_measurements_in_fixed_units(body, samples):
    expected = {f"{body[:5]}.{name}": value for name, value in samples.items()}
    assert read(sentence(body), format="nmea") == ([expected], [])


@pytest.mark.parametrize("body", ["WIMWV,0,R,0,M,V", "GPRMC,123519,V,,,,,0,0,230394,,", "GPGSV,1,1,00"])
def test_a_void_sentence_or_one_with_no_measurement_is_passed_over(body):
    assert read(sentence(body), format="nmea") == ([], [])


def test_an_unknown_type_is_counted_with_advice():
    assert "regex" in read(sentence("PGRMZ,246,f,3"), format="nmea")[1][0]


def test_directions_are_angles_and_have_units():
    assert FORMATS["nmea"].meaning("WIMWV.wind_angle") == ("°", "angle")
    assert FORMATS["nmea"].meaning("YXXDR.Baro.pressure").unit == "hPa"


@pytest.mark.parametrize("keys", [{"format": "nmea"}, PATTERN, PATTERN | {"checksum": "nmea"}])
@pytest.mark.parametrize(
    "damaged",
    [
        WIND.replace(b"5.1", b"95.1"),
        b"$WIMWV,214.8,R,9\r\n",
        b"$WIMWV,214.8,R,9" + WIND,
        WIND.replace(b"$", b"\x04").replace(b"5.1", b"9.1"),
    ],
)
def test_a_damaged_sentence_is_skipped_and_counted(keys, damaged):
    rows, reasons = read(WIND + damaged * 20 + WIND, **keys)
    assert ([list(row.values())[-1] for row in rows], len(reasons)) == ([5.1, 5.1], 20)


@pytest.mark.parametrize("keys", [{"format": "nmea"}, PATTERN])
def test_an_instrument_that_sends_no_checksum_is_read_as_is_a_sentence_after_a_time(keys):
    assert len(read(b"$IIMWV,214.8,R,5.1,M,A\r\n12:00:01 " + WIND, **keys)[0]) == 2


def test_a_sketch_that_only_imitates_the_checksum_is_read_after_a_few_lines_or_at_once_if_the_config_says():
    lines = b"$WIMWV,214.8,R,5.1,M,A*00\r\n" * 20
    assert len(read(lines, **PATTERN)[0]) == 12
    assert len(read(lines, **PATTERN, checksum="none")[0]) == 20
    assert read(lines, **PATTERN, checksum="nmea")[0] == read(lines, format="nmea")[0] == []
