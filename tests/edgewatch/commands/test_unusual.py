"""`edgewatch unusual`."""

import json

import numpy as np
import pytest

START = 1_700_000_000


@pytest.fixture
def recording(tmp_path):
    values = np.random.default_rng(0).normal([5, 40], 0.1, (400, 2))
    values[100:130, 1] = 31.5
    table = np.column_stack([START + 60 * np.arange(400), values])
    np.savetxt(tmp_path / "r.csv", table, "%.3f", ",", header="time,flow,head", comments="")
    return "r.csv"


def test_json_gives_each_events_times_rows_and_series(edgewatch, recording):
    first, second = map(json.loads, edgewatch("unusual", recording, "--top", "2", "--json").out.splitlines())
    assert (first["first_row"], first["last_row"]) == (100, 129)
    assert [first[key] - START for key in ("start", "time", "end")] == [6000, 60 * first["row"], 7740]
    assert first["series"] == [{"name": "head", "value": 31.5, "expected": pytest.approx(40, abs=0.2)}]
    assert first["distance"] > second["distance"]


def test_a_line_says_when_and_what(edgewatch, recording):
    result = edgewatch("unusual", recording, "--top", "1")
    assert result.out.startswith("2023-11-1")
    assert "rows 100 to 129  head is 31.5, expected " in result.out
    assert "400 rows; a typical row's distance is" in result.err


def test_a_short_file_and_a_bad_count_are_explained(edgewatch, recording, tmp_path):
    (tmp_path / "short.csv").write_text("a,b\n1,2\n3,4\n")
    for words, message in (
        (["short.csv"], "short.csv: has only 2 rows"),
        ([recording, "--top", "0"], "--top must"),
    ):
        result = edgewatch("unusual", *words)
        assert (result.code, message in result.err) == (2, True)
