"""Real recordings, read with no options and compared with a plain reading that is told their layout."""

import gzip
from datetime import UTC, datetime

import numpy as np
import pytest

ISO = None

# Pattern, delimiter, has a header, columns of time, their format.
FAMILIES = [
    ("valve/*", ",", False, 1, float),
    ("nab/**/*.csv", ",", True, 1, ISO),
    ("servers/*.gz", ",", True, 1, ISO),
    ("motes/intel-??.txt.gz", " ", False, 2, ISO),
    ("motes/intel-52-*", None, False, 0, None),
    ("motes/intel-locations.txt", None, True, 0, None),
    ("pir/*", ",", True, 2, "%Y-%m-%d %H:%M:%S"),
    ("bus/*", None, True, 2, "%d-%b-%y %H:%M"),
    ("skab/**/*.csv", ";", True, 1, ISO),
    ("formats/telosb-terminal.txt", None, False, 0, None),
]


def seconds(text, form):
    if form is float:
        return float(text)
    moment = datetime.fromisoformat(text) if form is ISO else datetime.strptime(text, form)
    return moment.replace(tzinfo=UTC).timestamp()


@pytest.mark.slow
@pytest.mark.parametrize(("pattern", "delimiter", "has_header", "timed", "form"), FAMILIES)
def test_a_family_of_recordings_reads_as_it_is(data, read, pattern, delimiter, has_header, timed, form):
    paths = sorted(data.glob(pattern))
    assert paths
    for path in paths:
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        rows = [line.split(delimiter) for line in content.decode().splitlines() if line.strip()]
        result = read(path)
        if has_header:
            assert result.names == tuple(rows.pop(0)[timed:]), path
        width = max(map(len, rows))
        values = [[float(cell or "nan") for cell in row[timed:] + [""] * (width - len(row))] for row in rows]
        times = [seconds(" ".join(row[:timed]), form) for row in rows] if timed else range(len(rows))
        np.testing.assert_array_equal(result.values, values, err_msg=str(path))
        np.testing.assert_allclose(result.times, times, rtol=0, atol=1e-6, err_msg=str(path))
        assert result.skipped == 0, path


def test_motes_in_long_form_are_told_apart(data, read):
    result = read(data / "motes/telosb-labelled.csv", columns=("temperature",))
    assert result.names == tuple(f"{mote}.temperature" for mote in (1, 2, 3, 4))
    assert (result.rows[0], result.rows[-1]) == ([27.97, None, None, None], [None, None, None, 23.05])


def test_an_arduino_log_skips_its_restart_messages(data, read):
    result = read(data / "formats/arduino-dht22.txt")
    assert (result.names, result.rows[0]) == (("Temperature", "Humidity"), [28.9, 62])
    assert (result.times[0], len(result.times)) == (seconds("2024-08-24 21:13:06", ISO), 1997)
    assert result.skipped == 3


def test_an_oscilloscope_trace_is_found_below_its_preamble(data, read):
    result = read(data / "formats/oscilloscope.csv")
    assert (result.names, len(result.times)) == (("CH1",), 2000)
    assert (result.times[0], result.rows[0]) == (-0.8, [-1.32])


def test_a_german_solar_logger_reads_with_its_missing_mark(data, read):
    result = read(data / "formats/solar-logger.csv", missing=(888.8,))
    assert result.names[0] == "Temperatur Sensor 1 [ °C]"
    assert result.times[0] == seconds("2016-12-28 15:31", ISO)
    assert (result.rows[0][:5], len(result.rows)) == ([64, 42.8, 53.8, 42.5, None], 577)
    assert "1 row out of time order" in result.notes


def test_an_r_export_lines_up_despite_its_row_names(data, read):
    result = read(data / "formats/r-export-with-row-names.txt")
    assert (result.names[:2], result.rows[0][:2]) == (("Temperature", "Humidity"), [23.7, 26.272])
    assert (result.times[0], len(result.times)) == (seconds("2015-02-02 14:19", ISO), 2665)


def test_radio_devices_are_told_apart_by_model_and_id(data, read):
    result = read(data / "formats/rtl-433.jsonl")
    series = dict(zip(result.names, zip(*result.rows, strict=True), strict=True))
    assert series["Eurochron-EFTH800.2936.temperature_C"] == (None, 24.4, None, None)
    assert series["ESIC-EMT7110.627725447.voltage_V"] == (None, None, 229.5, 229.5)
    assert result.times == [0.155076, 0.086036, 0.070726, 0.098177]
